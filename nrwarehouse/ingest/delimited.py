"""Reads CSV and TSV. DuckDB's sniffer misreads silently, so nothing is left for it to guess."""

import csv
import re
from pathlib import Path

import duckdb

from nrwarehouse.errors import NrwError
from nrwarehouse.ingest.staged import Staged, check_names, path_literal
from nrwarehouse.sqltext import identifier, literal
from nrwarehouse.store.session import Session

_MISSING = "('NA', 'N/A', 'NaN', 'nan', 'NULL', 'null', '.')"
_WHOLE = r"'[+-]?(0|[1-9]\d{0,17})'"
_NUMBER = r"'[+-]?((0|[1-9]\d{0,17})(\.\d*)?|\.\d+)([eE][+-]?\d+)?'"


def read_delimited(session: Session, path: Path) -> Staged:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            first = file.readline()
            separator = "\t" if first.count("\t") > first.count(",") else ","
            file.seek(0)
            header = next(csv.reader(file, delimiter=separator), [])
    except (UnicodeDecodeError, csv.Error):
        raise NrwError(f"{path} is not UTF-8 text. Save it as CSV in UTF-8.") from None
    if not header:
        raise NrwError(f"{path} has no headings on its first line.")
    names = [name.strip() or f"column{place}" for place, name in enumerate(header, 1)]
    check_names(names, str(path))
    columns = ", ".join(f"c{place}: 'VARCHAR'" for place in range(len(names)))
    relation = (
        f"read_csv({path_literal(path)}, auto_detect = false, hive_partitioning = false, "
        f"header = true, delim = {literal(separator)}, quote = '\"', escape = '\"', "
        f"columns = {{{columns}}})"
    )
    kinds = ", ".join(
        f"max(CASE WHEN c{n} IS NULL OR c{n} IN {_MISSING} THEN 0 "
        f"WHEN regexp_full_match(c{n}, {_WHOLE}) THEN 1 "
        f"WHEN regexp_full_match(c{n}, {_NUMBER}) THEN 2 ELSE 3 END)"
        for n in range(len(names))
    )
    try:
        (found,) = session.duck.execute(f"SELECT {kinds} FROM {relation}").fetchall()
    except (duckdb.InvalidInputException, duckdb.ConversionException) as error:
        line = re.search(r"Line: (\d+)", str(error))
        raise NrwError(
            f"{path} cannot be read{f' at line {line[1]}' if line else ''}. Every row needs "
            f"{len(names)} fields of UTF-8 text, with quotes around any that holds the separator."
        ) from None
    casts = {1: "BIGINT", 2: "DOUBLE"}
    typed = [
        f"CAST(CASE WHEN c{n} NOT IN {_MISSING} THEN c{n} END AS {casts[kind]})"
        if kind in casts
        else f"c{n}"
        for n, kind in enumerate(found)
    ]
    named = ", ".join(f"{sql} AS {identifier(n)}" for sql, n in zip(typed, names, strict=True))
    return Staged(f"SELECT {named} FROM {relation}", str(path))
