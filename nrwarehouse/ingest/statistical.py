"""Reads SPSS, Stata and SAS files, in chunks, with their labels and missing codes."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nrwarehouse.ingest import limits
from nrwarehouse.ingest.files import damaged
from nrwarehouse.ingest.missing_codes import Code, note_missing, without_codes
from nrwarehouse.ingest.staged import File, Reading, Staged, path_literal, projected, tidied
from nrwarehouse.ingest.stored_dates import with_dates
from nrwarehouse.inputs import Labels
from nrwarehouse.sqltext import identifier

READERS = {
    "SPSS": "read_sav",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
CHUNK_VALUES = 10_000_000
_XPT_RECORD = 80


def read_statistical(reading: Reading, file: File) -> Staged:
    from pyarrow.parquet import write_table

    reading.use("encoding", "keep_missing")
    keep, session = reading.options.keep_missing, reading.session
    paths, tagged, fractional = [], Counter[str](), set[str]()
    largest: dict[str, float] = {}
    for chunk, meta in _chunks(file, reading.options.encoding):
        arrays = {}
        for name, values in chunk.items():
            if tags := meta.missing_user_values.get(name):
                arrays[name], count = _without_tags(values, tags, keep)
                tagged[name] += count
            else:
                is_text = meta.readstat_variable_types[name] == "string"
                arrays[name] = pa.array(
                    values, pa.string() if is_text else pa.float64(), from_pandas=True
                )
        for name, array in arrays.items():
            numbers = array.drop_null().to_numpy() if array.type == pa.float64() else np.zeros(0)
            largest[name] = max(largest.get(name, 0), np.abs(numbers).max(initial=0))
            if largest[name] > 2**53 or (numbers != numbers.round()).any():
                fractional.add(name)
        paths.append(reading.new_file())
        write_table(pa.table(arrays), paths[-1])
    files = ", ".join(map(path_literal, paths))
    relation = f"read_parquet([{files}], union_by_name = true, hive_partitioning = false)"
    types = session.types(f"FROM {relation}")
    # These formats hold every number as a double, codes too.
    columns = {
        name: f"CAST({identifier(name)} AS BIGINT)"
        if sql_type == "DOUBLE" and name not in fractional
        else identifier(name)
        for name, sql_type in types.items()
    }
    if not keep:
        note_missing(+tagged, "the file")
        columns = without_codes(session, relation, columns, _missing_codes(meta), "the file")
    formats = {n: meta.original_variable_types[n] for n in types if types[n] == "DOUBLE"}
    select = f"({projected(relation, with_dates(columns, formats, largest, file.kind))})"
    return Staged(tidied(select, session.types(select)), file.name, _labels(meta))


def _chunks(file: File, encoding: str | None) -> Iterator[tuple[dict[str, Any], Any]]:
    import pyreadstat

    read = getattr(pyreadstat, READERS[file.kind])
    # In pyreadstat's DataFrames, a plain missing value after a tagged one can be any number.
    options: dict[str, Any] = {"encoding": encoding, "output_format": "dict"}
    options["disable_datetime_conversion"] = True
    if file.kind != "SAS transport":
        options["user_missing"] = True
    elif file.path.stat().st_size % _XPT_RECORD:
        raise damaged(file.name, file.kind, "it ends inside a record")
    try:
        _, whole = read(str(file.path), metadataonly=True, **options)
        limits.check_columns(whole.number_columns, file.name)
        size, offset = max(1, CHUNK_VALUES // max(1, whole.number_columns)), 0
        while True:
            chunk, meta = read(str(file.path), row_offset=offset, row_limit=size, **options)
            rows = max(map(len, chunk.values()), default=0)
            if rows or not offset:
                yield chunk, meta
            offset += rows
            if rows < size or offset == whole.number_rows:
                break
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        hint = "; if its text is the trouble, try --encoding" if "cod" in str(error) else ""
        raise damaged(file.name, file.kind, f"{error}{hint}") from None
    if offset < (whole.number_rows or 0):
        raise damaged(file.name, file.kind, f"it holds {offset:,} of {whole.number_rows:,} rows")


def _without_tags(values: Any, tags: list[str], keep: bool) -> tuple[pa.Array, int]:
    """Stata's .a and SAS's .A come as letters among the numbers. Returns their number too."""
    mixed = pd.Series(values, dtype=object)
    is_tag = mixed.isin(tags)
    column: pd.Series = mixed.mask(is_tag).astype(float)
    if keep:
        letters = "." + mixed.where(is_tag).astype("string")
        column = column.astype("string").str.removesuffix(".0").fillna(letters)
    return pa.array(column, from_pandas=True), int(is_tag.sum())


def _missing_codes(meta: Any) -> dict[str, list[Code]]:
    return {
        name: [
            span["lo"].strip()
            if isinstance(span["lo"], str)
            else (float(span["lo"]), float(span["hi"]))
            for span in spans
        ]
        for name, spans in meta.missing_ranges.items()
    }


def _labels(meta: Any) -> Labels:
    def written(name: str, value: object) -> str:
        if not isinstance(value, str):
            return str(value).removesuffix(".0")
        return value.strip() if meta.readstat_variable_types[name] == "string" else f".{value}"

    return Labels(
        {name: label for name, label in meta.column_names_to_labels.items() if label},
        {
            name: {written(name, value): label.strip() for value, label in labels.items()}
            for name, labels in meta.variable_value_labels.items()
        },
    )
