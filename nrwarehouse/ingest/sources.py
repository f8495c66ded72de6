"""Chooses the reader for a source."""

import os
from pathlib import Path

import pandas as pd

from nrwarehouse.errors import NrwError
from nrwarehouse.ingest.delimited import read_delimited
from nrwarehouse.ingest.frames import read_frame
from nrwarehouse.ingest.parquet import read_parquet
from nrwarehouse.ingest.staged import Staged
from nrwarehouse.store.session import Session

Source = str | os.PathLike[str] | pd.DataFrame

_READERS = {".parquet": read_parquet, ".pq": read_parquet}


def stage(session: Session, source: Source) -> Staged:
    if isinstance(source, pd.DataFrame):
        return read_frame(session, source)
    if not isinstance(source, str | os.PathLike):
        raise NrwError(f"Cannot load a {type(source).__name__}. Give a path or a pandas DataFrame.")
    path = Path(source).expanduser()
    if not path.is_file():
        raise NrwError(f"There is no file {path}. Check its name and folder.")
    return _READERS.get(path.suffix.lower(), read_delimited)(session, path)
