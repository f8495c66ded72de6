"""Reads JSON-stat, the Census Bureau's API, and plain lists of records."""

import json
import math
import re
from typing import Any

import numpy as np
import pandas as pd

from nrwarehouse.errors import NrwError, listed
from nrwarehouse.ingest import limits
from nrwarehouse.ingest.files import damaged
from nrwarehouse.ingest.margins.table import Table
from nrwarehouse.ingest.staged import File, unique_names
from nrwarehouse.ingest.workbooks import as_text


def read_json(file: File, with_codes: bool) -> Table:
    """`with_codes` adds JSON-stat's codes where they show which levels lie in others."""
    try:
        document = json.loads(file.path.read_text("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise damaged(file.name, "JSON", error) from None
    try:
        if isinstance(document, dict):
            return _json_stat(document, file.name, with_codes)
        if isinstance(document[0], dict):
            return as_table(pd.DataFrame(document, dtype=object), file.name)
        names, *rows = document
        if {len(row) for row in rows} != {len(names)}:
            raise ValueError("its rows differ in length")
        return as_table(pd.DataFrame(rows, columns=unique_names(names), dtype=object), file.name)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise NrwError(
            f"{file.name} is not a JSON-stat data set, a Census API table or a list of records "
            f"({type(error).__name__}: {error}). Download the table in one of these forms, or as "
            "CSV."
        ) from None


def as_table(frame: pd.DataFrame, name: str, periods: tuple[str, ...] = ()) -> Table:
    # Through text, so that a single-precision 0.1 stays 0.1.
    single = frame.select_dtypes("float32").columns
    frame = frame.astype(dict.fromkeys(single, "string")).astype(dict.fromkeys(single, float))
    text = frame.astype(object).where(frame.notna(), None).map(as_text).astype(object)
    return Table(name, text.set_axis(range(1, len(text) + 1)), periods=periods, laid_out=False)


def _json_stat(document: dict[str, Any], name: str, with_codes: bool) -> Table:
    if "dimension" not in document:
        # Version 1 wraps its data set in a bundle.
        if len(document) > 1 and all("dimension" in part for part in document.values()):
            raise NrwError(f"{name} holds the data sets {listed(list(document))}. Download one.")
        (document,) = document.values()
    dimensions = document["dimension"]
    described = document if "id" in document else dimensions
    ids, sizes = described["id"], described["size"]
    limits.check_margin_cells(math.prod(sizes), name)
    levels = [_levels(dimensions[id]["category"]) for id in ids]
    if list(map(len, levels)) != sizes:
        raise ValueError("its sizes are not those of its dimensions")
    frame = pd.MultiIndex.from_product(levels, names=ids).to_frame(index=False)
    values = document["value"]
    if isinstance(values, dict):
        values = pd.Series(list(values.values()), list(map(int, values)), object).reindex(
            frame.index
        )
    frame["value"] = np.array(values, object)
    for id, named in zip(ids, levels, strict=True):
        if with_codes and (codes := _nested_codes(dimensions[id]["category"])):
            frame[f"{id} code"] = frame[id].map(dict(zip(named, codes, strict=True)))
    return as_table(frame, name, tuple(described.get("role", {}).get("time", ())))


def _codes(category: dict[str, Any]) -> list[str]:
    index = category.get("index", list(category.get("label", {})))
    return sorted(index, key=index.__getitem__) if isinstance(index, dict) else index


def _nested_codes(category: dict[str, Any]) -> list[str] | None:
    codes = _codes(category)
    parents = {child: parent for parent, of in category.get("child", {}).items() for child in of}
    if parents:
        return [f"{parents[code]} > {code}" if code in parents else code for code in codes]
    return codes if all(re.fullmatch(r"[A-Z]{2}[A-Z\d_]*", code) for code in codes) else None


def _levels(category: dict[str, Any]) -> list[str]:
    labels, codes = category.get("label", {}), _codes(category)
    named = [labels.get(code, code) for code in codes]
    # Two places may share a name.
    repeated = pd.Index(named).duplicated(keep=False)
    return [
        f"{n} ({c})" if twice else n for n, c, twice in zip(named, codes, repeated, strict=True)
    ]
