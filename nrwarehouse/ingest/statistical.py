"""Reads SPSS, Stata and SAS files, in chunks, with their labels and missing codes."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa

from nrwarehouse.ingest import limits
from nrwarehouse.ingest.files import damaged
from nrwarehouse.ingest.missing_codes import Code, note_missing, without_codes
from nrwarehouse.ingest.staged import File, Reading, Staged, path_literal, projected, tidied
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
    for frame, meta in _chunks(file, reading.options.encoding):
        for name, tags in meta.missing_user_values.items():
            # Stata's .a and SAS's .A come as letters among the numbers.
            is_tag = frame[name].isin(tags)
            tagged[name] += int(is_tag.sum())
            numbers = pd.to_numeric(frame[name].mask(is_tag))
            frame[name] = _with_tags(numbers, frame[name].where(is_tag)) if keep else numbers
        floats = frame.select_dtypes("float")
        fractional |= set(floats.columns[((floats % 1 > 0) | (floats.abs() > 2**53)).any()])
        paths.append(reading.new_file())
        write_table(pa.Table.from_pandas(frame, preserve_index=False), paths[-1])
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
    select = f"({projected(relation, columns)})"
    return Staged(tidied(select, session.types(select)), file.name, _labels(meta))


def _chunks(file: File, encoding: str | None) -> Iterator[tuple[pd.DataFrame, Any]]:
    import pyreadstat

    read = getattr(pyreadstat, READERS[file.kind])
    options: dict[str, Any] = {"encoding": encoding}
    if file.kind != "SAS transport":
        options["user_missing"] = True
    elif file.path.stat().st_size % _XPT_RECORD:
        raise damaged(file.name, file.kind, "it ends inside a record")
    try:
        _, whole = read(str(file.path), metadataonly=True, **options)
        limits.check_columns(whole.number_columns, file.name)
        size, offset = max(1, CHUNK_VALUES // max(1, whole.number_columns)), 0
        while True:
            frame, meta = read(str(file.path), row_offset=offset, row_limit=size, **options)
            if len(frame) or not offset:
                yield frame, meta
            offset += len(frame)
            if len(frame) < size or offset == whole.number_rows:
                break
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        hint = "; if its text is the trouble, try --encoding" if "cod" in str(error) else ""
        raise damaged(file.name, file.kind, f"{error}{hint}") from None
    if offset < (whole.number_rows or 0):
        raise damaged(file.name, file.kind, f"it holds {offset:,} of {whole.number_rows:,} rows")


def _with_tags(numbers: pd.Series, tags: pd.Series) -> pd.Series:
    return numbers.astype("string").str.removesuffix(".0").fillna("." + tags.astype("string"))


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
