"""Evaluates --where on a table whose columns may be compared with numbers or with text."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa

from nrwarehouse.bands import Band, read_bands
from nrwarehouse.errors import NrwError, find_name
from nrwarehouse.sqltext import expression, reason
from nrwarehouse.store.session import scratch_connection

_COMPARING = ("COMPARISON", "BETWEEN", "OPERATOR")
_ARITHMETIC = ("+", "-", "*", "/", "//", "%", "abs", "round", "floor", "ceil")


def rows_where(
    condition: str, texts: Mapping[str, pd.Series], numbers: Mapping[str, pd.Series]
) -> np.ndarray:
    """`numbers` has the columns that hold nothing else.

    In the others, a level is read as a band.
    """
    with scratch_connection() as scratch:
        try:
            select = f"SELECT CAST({expression(condition, '--where', texts)} AS BOOLEAN) FROM t"
            (tree,) = scratch.execute("SELECT json_serialize_sql(?)", [select]).fetchall()[0]
            tree = json.loads(tree)
            used: list[tuple[str, bool]] = []
            for node, as_number in _references(tree, None):
                name = find_name(
                    node["column_names"][-1], list(texts), "--where: there is no column"
                )
                node["column_names"] = [f"c{len(used)}"]
                used.append((name, name in numbers if as_number is None else as_number))
            (select,) = scratch.execute(
                "SELECT json_deserialize_sql(?)", [json.dumps(tree)]
            ).fetchall()[0]
            kept = []
            for end in (0, 1):
                columns = {
                    f"c{n}": _numbers(texts[name], numbers.get(name), end)
                    if as_number
                    else texts[name]
                    for n, (name, as_number) in enumerate(used)
                }
                size = len(next(iter(texts.values())))
                arrays = {name: pa.array(c, from_pandas=True) for name, c in columns.items()}
                scratch.register("t", pa.table(arrays | {"place": np.arange(size)}))
                result = scratch.execute(select).to_arrow_table()[0]
                kept.append(result.fill_null(False).to_numpy())
        except duckdb.Error as error:
            raise NrwError(f"--where {condition!r} cannot be used: {reason(error)}") from None
    if (cut := np.flatnonzero(kept[0] != kept[1])).size:
        name = next(name for name, as_number in used if as_number and name not in numbers)
        raise NrwError(
            f"--where {condition!r} cuts through the band '{texts[name].iloc[cut[0]]}'. "
            "Move the limit to the end of a band."
        )
    return kept[0]


def _references(node: Any, as_number: bool | None) -> Iterator[tuple[dict[str, Any], bool | None]]:
    """Each mention of a column, and whether what stands beside it calls for a number."""
    if isinstance(node, list):
        for item in node:
            yield from _references(item, as_number)
    elif isinstance(node, dict):
        if node.get("class") == "COLUMN_REF":
            yield node, as_number
            return
        if node.get("class") == "FUNCTION":
            as_number = node["function_name"] in _ARITHMETIC
        elif node.get("class") in _COMPARING:
            operands = [
                v for v in [*node.values(), *node.get("children", [])] if isinstance(v, dict)
            ]
            kinds = [v["value"]["type"]["id"] for v in operands if v.get("class") == "CONSTANT"]
            as_number = "VARCHAR" not in kinds if kinds else None
        for child in node.values():
            yield from _references(child, as_number)


def _numbers(text: pd.Series, numbers: pd.Series | None, end: int) -> pd.Series:
    if numbers is not None:
        return numbers

    def value(band: Band | None) -> float:
        if band is None:
            return np.nan
        return band.low if band.single or end == 0 else max(band.low, band.high - 1)

    levels = list(text.unique())
    return text.map(dict(zip(levels, map(value, read_bands(levels)), strict=True))).astype(float)
