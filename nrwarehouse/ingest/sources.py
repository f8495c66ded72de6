"""Chooses the reader for a source of unit rows, and applies the options that all of them take."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from nrwarehouse.errors import NrwError, find_name
from nrwarehouse.ingest import statistical
from nrwarehouse.ingest.files import open_file
from nrwarehouse.ingest.frames import read_frame
from nrwarehouse.ingest.missing_codes import declared_codes, without_codes
from nrwarehouse.ingest.parquet import read_parquet
from nrwarehouse.ingest.staged import File, Reading, Staged, projected
from nrwarehouse.ingest.text_rows import open_text
from nrwarehouse.ingest.unit_rows import read_unit_rows
from nrwarehouse.ingest.workbooks import open_sheet
from nrwarehouse.inputs import Source
from nrwarehouse.sqltext import identifier, number_as_text


def opened(reading: Reading, source: Source) -> File | pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if not isinstance(source, str | os.PathLike):
        raise NrwError(f"Cannot load a {type(source).__name__}. Give a path or a pandas DataFrame.")
    return open_file(reading, Path(source))


def stage(reading: Reading, source: File | pd.DataFrame) -> Staged:
    reading.use("missing", "text")
    if isinstance(source, pd.DataFrame):
        staged = read_frame(reading, source)
    elif source.kind in ("text", "Excel"):
        rows = open_text(reading, source) if source.kind == "text" else open_sheet(reading, source)
        return _with_options(reading, read_unit_rows(reading, rows), words_done=True)
    elif source.kind == "Parquet":
        staged = read_parquet(reading, source)
    elif source.kind in statistical.READERS:
        staged = statistical.read_statistical(reading, source)
    else:
        raise NrwError(f"{source.name} is {source.kind}, which cannot hold unit rows. Use CSV.")
    return _with_options(reading, staged, words_done=False)


def check_text_columns(reading: Reading, names: Sequence[str]) -> None:
    for name in reading.options.text:
        find_name(name, names, "--text: there is no column")


def _with_options(reading: Reading, staged: Staged, words_done: bool) -> Staged:
    options, relation = reading.options, f"({staged.select})"
    if not options.missing and not options.text:
        return staged
    types = reading.session.types(relation)
    columns = {name: identifier(name) for name in types}
    codes = declared_codes(options.missing, list(types), numbers=words_done or None)
    columns = without_codes(reading.session, relation, columns, codes, "--missing")
    as_text = {name.casefold() for name in options.text}
    for name, sql_type in types.items():
        if name.casefold() in as_text:
            columns[name] = number_as_text(columns[name], sql_type)
    return replace(staged, select=projected(relation, columns))
