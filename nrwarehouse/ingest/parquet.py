"""Reads Parquet."""

from pathlib import Path

import duckdb

from nrwarehouse.errors import NrwError
from nrwarehouse.ingest.staged import Staged, path_literal, tidied
from nrwarehouse.sqltext import reason
from nrwarehouse.store.session import Session


def read_parquet(session: Session, path: Path) -> Staged:
    # With hive partitioning, a folder called wave=3 would overwrite the column `wave`.
    relation = f"read_parquet({path_literal(path)}, hive_partitioning = false)"
    try:
        types = session.types(f"FROM {relation}")
    except duckdb.Error as error:
        raise NrwError(
            f"{path} is not a whole Parquet file ({reason(error)}). Copy or export it again."
        ) from None
    return Staged(tidied(relation, types), str(path))
