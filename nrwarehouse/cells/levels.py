"""Turns a column of values into numbered, labelled levels."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nrwarehouse.methods.arrays import Array, Labels
from nrwarehouse.methods.classes import UNKNOWN, Classes


def as_classes(name: str, column: pa.ChunkedArray) -> Classes:
    """Levels are in sorted order, and NULL is UNKNOWN."""
    if pa.types.is_decimal(column.type) or pa.types.is_float32(column.type):
        # Through text, so that a single-precision 0.1 stays 0.1.
        column = column.cast(pa.string()).cast(pa.float64())
    levels = column.unique().drop_null().sort()
    codes = pc.index_in(column, levels).fill_null(UNKNOWN).to_numpy().astype(np.intp)
    if pa.types.is_floating(levels.type):
        return Classes(name, codes, number_labels(levels.to_numpy()), levels.to_numpy())
    values = levels.to_numpy().astype(float) if pa.types.is_integer(levels.type) else None
    return Classes(name, codes, levels.cast(pa.string()).to_numpy(zero_copy_only=False), values)


def with_labels(column: Classes, value_labels: Mapping[str, str]) -> Classes:
    if not value_labels:
        return column
    return replace(column, labels=display_labels(column.labels, value_labels), stored=column.labels)


def display_labels(codes: Labels, value_labels: Mapping[str, str]) -> Labels:
    """Each code's label. Codes that share one are told apart."""
    labels = [value_labels.get(code) or code for code in codes]
    uses = Counter(labels)
    named = zip(labels, codes, strict=True)
    return np.array(
        [f"{text} ({code})" if uses[text] > 1 else text for text, code in named], object
    )


def number_labels(values: Array) -> Labels:
    """Whole numbers are written without a decimal point or an exponent."""
    whole = (values == np.round(values)) & (np.abs(values) < 2**53)
    integers = np.where(whole, values, 0).astype(np.int64)
    return np.where(whole, integers.astype(str), values.astype(str)).astype(object)
