"""Reads Parquet."""

import duckdb

from nrwarehouse.ingest import limits
from nrwarehouse.ingest.files import damaged
from nrwarehouse.ingest.staged import File, Reading, Staged, path_literal, tidied
from nrwarehouse.sqltext import reason


def read_parquet(reading: Reading, file: File) -> Staged:
    # With hive partitioning, a folder called wave=3 would overwrite the column `wave`.
    relation = f"read_parquet({path_literal(file.path)}, hive_partitioning = false)"
    try:
        types = reading.session.types(f"FROM {relation}")
    except duckdb.Error as error:
        raise damaged(file.name, "Parquet", reason(error)) from None
    limits.check_columns(len(types), file.name)
    return Staged(tidied(relation, types), file.name)
