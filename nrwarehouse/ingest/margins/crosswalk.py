"""Renames and merges a margin's levels by a crosswalk."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from nrwarehouse import feedback
from nrwarehouse.errors import NrwError, listed
from nrwarehouse.ingest.files import open_file
from nrwarehouse.ingest.sources import stage
from nrwarehouse.ingest.staged import Reading
from nrwarehouse.inputs import MarginTable
from nrwarehouse.labels import code
from nrwarehouse.load_options import ColumnOptions

_COLUMNS = ["variable", "from", "to"]


def apply_crosswalk(reading: Reading, path: str, tables: list[MarginTable]) -> list[MarginTable]:
    crosswalk = _read(reading, path)
    unused, mapped = set(crosswalk), []
    for table in tables:
        levels = table.levels.copy()
        for name in table.variables:
            keys = {level: (code(name), code(level)) for level in levels[name].unique()}
            renamed = {level: crosswalk[key] for level, key in keys.items() if key in crosswalk}
            levels[name] = levels[name].map(renamed).fillna(levels[name])
            unused -= set(keys.values())
        mapped.append(replace(table, levels=levels).summed())
    strays = listed([f"{variable} = '{level}'" for variable, level in sorted(unused)])
    if len(unused) == len(crosswalk):
        raise NrwError(f"--map changes nothing: the margins have none of {strays}.")
    if unused:
        feedback.warn(f"--map lists levels that the margins lack: {strays}.")
    return mapped


def _read(reading: Reading, path: str) -> dict[tuple[str, str], str]:
    own = replace(reading, options=ColumnOptions(text=_COLUMNS), _used=set())
    frame: pd.DataFrame = own.session.duck.execute(
        stage(own, open_file(own, Path(path))).select
    ).df()
    frame.columns = frame.columns.str.casefold()
    if frame.empty or not set(_COLUMNS) <= set(frame) or frame[_COLUMNS].isna().any(axis=None):
        raise NrwError(
            f"--map {path} needs the columns variable, from and to, filled in every row."
        )
    crosswalk: dict[tuple[str, str], str] = {}
    for variable, old, new in frame[_COLUMNS].itertuples(index=False):
        if crosswalk.setdefault((code(variable), code(old)), new) != new:
            raise NrwError(f"--map {path} sends '{old}' of '{variable}' to two levels. Keep one.")
    return crosswalk
