"""Builds Arrow tables from arrays, for bulk writes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa


def rows(**columns: Any) -> pa.Table:
    """A table of one-dimensional columns. A scalar fills its column, and NaN becomes NULL."""
    arrays = {
        name: pa.array(column, from_pandas=True)
        if isinstance(column, np.ndarray | list)
        else column
        for name, column in columns.items()
    }
    length = next((len(a) for a in arrays.values() if isinstance(a, pa.Array)), 1)
    return pa.table(
        {name: a if isinstance(a, pa.Array) else pa.repeat(a, length) for name, a in arrays.items()}
    )


def stacked(tables: Sequence[pa.Table]) -> pa.Table:
    return pa.concat_tables(tables, promote_options="permissive") if tables else pa.table({})


def text_lists(columns: Sequence[Any], length: int) -> pa.Array:
    """One list a row, with an item from each column."""
    items = np.stack(columns, axis=1).ravel() if columns else np.empty(0, object)
    offsets = np.arange(length + 1, dtype=np.int32) * len(columns)
    return pa.ListArray.from_arrays(offsets, pa.array(items, pa.string(), from_pandas=True))
