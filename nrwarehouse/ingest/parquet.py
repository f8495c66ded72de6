"""Reads Parquet."""

import pyarrow as pa

from nrwarehouse.ingest import limits
from nrwarehouse.ingest.files import damaged
from nrwarehouse.ingest.staged import File, Reading, Staged, path_literal, tidied


def read_parquet(reading: Reading, file: File) -> Staged:
    from pyarrow.parquet import read_schema

    try:
        limits.check_columns(len(read_schema(file.path)), file.name)
    except (pa.ArrowException, OSError) as error:
        raise damaged(file.name, "Parquet", str(error).partition(". ")[0]) from None
    # With hive partitioning, a folder called wave=3 would overwrite the column `wave`.
    relation = f"read_parquet({path_literal(file.path)}, hive_partitioning = false)"
    return Staged(tidied(relation, reading.session.types(f"FROM {relation}")), file.name)
