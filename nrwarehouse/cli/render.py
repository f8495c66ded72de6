"""Prints rows as a table, as CSV or as JSON."""

import csv
import datetime
import json
import math
import re
import shutil
import sys
import textwrap
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nrwarehouse import feedback
from nrwarehouse.cli.common import FormatName
from nrwarehouse.spreadsheet import as_text

MOST_TABLE_ROWS = 2_000
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str, keep: str = "") -> str:
    """Spell out control characters, which a terminal would obey."""
    return _CONTROL.sub(lambda m: m[0] if m[0] in keep else ascii(m[0])[1:-1], text)


def print_text(text: str) -> None:
    print(printable(text, keep="\n\t") if sys.stdout.isatty() else text)


def print_rows(frame: pd.DataFrame, format: FormatName, hide: Collection[str] | None = ()) -> None:
    """A table leaves out `hide` and empty columns, unless `hide` is None. Others leave out none."""
    if format == "json":
        _print_json(_records(frame))
    elif format == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(map(as_text, frame.columns))
        writer.writerows([_csv_field(v) for v in row.values()] for row in _records(frame))
    else:
        if hide is not None and len(frame):
            frame = frame.drop(columns=list(hide), errors="ignore").dropna(axis=1, how="all")
        _print_table(frame.head(MOST_TABLE_ROWS))
        if len(frame) > MOST_TABLE_ROWS:
            feedback.note(
                f"These are the first {MOST_TABLE_ROWS:,} of {len(frame):,} rows. "
                "Use --format csv or json for all."
            )


def print_sections(
    sections: Mapping[str, pd.DataFrame],
    format: FormatName,
    hide: Collection[str] = (),
    prose: Collection[str] = (),
) -> None:
    """The first section is one row. JSON nests the others in it, and CSV gives it alone.

    The sections named in `prose` are printed as paragraphs.
    """
    (_, summary), *others = sections.items()
    (facts,) = _records(summary)
    if format == "json":
        _print_json([facts | {name: _records(frame) for name, frame in others}])
    elif format == "csv":
        print_rows(summary, format)
    else:
        width = max(map(len, facts))
        for name, value in facts.items():
            if value is not None:
                print(f"{name:<{width}}  {_cell(value, None)}")
        for name, frame in others:
            if len(frame):
                print(f"\n{name.replace('_', ' ').capitalize()}")
                if name in prose:
                    _print_paragraphs(frame)
                else:
                    print_rows(frame, format, hide)


def _print_paragraphs(frame: pd.DataFrame) -> None:
    width = min(shutil.get_terminal_size().columns, 100)
    for record in _records(frame):
        if "method" in record:
            record = {"text": ": ".join(record.values())}
        for name, text in record.items():
            line = f"  {printable(str(text))}"
            # A command must stay on one line, to be copied.
            print(line if name == "command" else textwrap.fill(line, width, subsequent_indent="  "))


def _print_json(records: list[dict[str, Any]]) -> None:
    lines = (json.dumps(record, default=str, allow_nan=False) for record in records)
    print("[" + ",\n ".join(lines) + "]")


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    rows = frame.itertuples(index=False, name=None)
    return [dict(zip(frame.columns, map(_plain, row), strict=True)) for row in rows]


def _plain(value: Any) -> Any:
    """Python's own types, with None for anything missing."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return None if pd.isna(value) else value


def _csv_field(value: Any) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(value, default=str, ensure_ascii=False)
    return as_text(value) if isinstance(value, str) else value


def _print_table(frame: pd.DataFrame) -> None:
    from rich.cells import cell_len

    columns = []
    for name in frame.columns:
        values = [_plain(value) for value in frame[name]]
        decimals = _decimals([value for value in values if isinstance(value, float)])
        texts = [printable(str(name)), *(_cell(value, decimals) for value in values)]
        width = max(map(cell_len, texts))
        texts.insert(1, "-" * width)
        right = frame[name].dtype.kind in "iuf"
        pads = [" " * (width - cell_len(text)) for text in texts]
        columns.append([p + t if right else t + p for p, t in zip(pads, texts, strict=True)])
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())


def _decimals(numbers: list[float]) -> int | None:
    """Enough for five digits of a column's typical number; None if the sizes are too unlike."""
    sizes = sorted(abs(number) for number in numbers if number)
    if all(size.is_integer() for size in sizes):
        return 0
    if sizes[-1] > 1e4 * sizes[0] or sizes[-1] < 1e-6:
        return None
    return max(1, 4 - math.floor(math.log10(sizes[len(sizes) // 2])))


def _cell(value: Any, decimals: int | None) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if abs(value) >= 1e15 or (decimals is None and abs(value) < 1e5):
            return f"{value:.6g}"
        return f"{value:.{decimals or 0}f}"
    if isinstance(value, list):
        return ", ".join("–" if item is None else _cell(item, None) for item in value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ", "seconds")
    return printable(str(value))
