"""Decides which of a table's columns hold its variables, its counts and its codes."""

import re

import pandas as pd

from nrwarehouse import feedback
from nrwarehouse.errors import NrwError, listed
from nrwarehouse.ingest.margins import headings
from nrwarehouse.ingest.margins.grid import is_figure
from nrwarehouse.ingest.margins.table import Table
from nrwarehouse.labels import is_period, is_period_name, is_year
from nrwarehouse.load_options import MarginOptions

# Headings of errors, but SE is also a region and Upper a class.
_ALSO_LEVELS = ("se", "ci", "cv", "lower", "upper")


def by_column(item: str, table: Table) -> tuple[str, str]:
    """The column that `[NEW=]COL` names, and what to call it."""
    new, renamed, old = item.partition("=")
    if not renamed or item in table.names:
        column = table.column(item, "--by")
        return column, column
    return table.column(old.strip(), "--by"), new.strip()


def making_way(table: Table, options: MarginOptions) -> Table:
    """Rename the columns that are not kept, and have a name that a variable is to take."""
    kept = kept_columns(table, options)
    wanted = {name.casefold() for name in (*kept.values(), options.across or "")}
    used = {name.casefold() for name in (*kept, options.count or "", options.se or "")}
    names = {name: f"{name} (file)" for name in table.names if name.casefold() in wanted - used}
    places = {name: alias for alias, name in table.numbered.items()}
    words = re.findall(r"""'[^']*'|"[^"]*"|\w+""", options.where or "")
    mentioned = {word.strip('"').casefold() for word in words}
    for old, new in names.items():
        if old.casefold() in mentioned:
            raise NrwError(
                f"In --where, '{old}' could be the file's column or the new variable. Write "
                f"{places[old]} for the first, or the variable's own heading for the second."
            )
        feedback.note(f"The file's own column '{old}' is called '{new}' here.")
    return table.renamed(names)


def kept_columns(table: Table, options: MarginOptions) -> dict[str, str]:
    pairs = [by_column(item, table) for item in options.by]
    kept = dict(pairs)
    names = {name.casefold() for name in (*kept.values(), options.across or "")}
    if len(kept) < len(pairs) or len(names) <= len(pairs):
        raise NrwError("--by and --across name a column or a variable twice. Give each once.")
    return kept


def mostly_figures(column: pd.Series) -> bool:
    levels = [level for level in column.unique() if level]
    # An x marks a withheld figure, but a column of nothing else is a name.
    return bool(set(levels) - {"x", "X"}) and sum(map(is_figure, levels)) >= len(levels) * 0.5


def is_remark(name: str) -> bool:
    return headings.is_attribute(name) or headings.is_error(name)


def may_be_code(name: str, column: pd.Series, lenient: bool = False) -> bool:
    """Unless `lenient`, whole numbers are codes only if they repeat."""
    if headings.is_code(name) or is_period(name, column.unique()):
        return True
    measure = headings.is_count(name) or headings.is_share(name) or is_remark(name) or is_year(name)
    # Words among the numbers, as in 0, 1, 2+, make levels of them.
    levels = not all(is_figure(level) for level in column.unique() if level)
    whole = bool(column.str.fullmatch(r"-?\d*(\.0+)?").all())
    return not measure and (levels or (whole and (lenient or column.nunique() <= len(column) / 2)))


def count_column(
    table: Table,
    text: pd.DataFrame,
    numeric: list[str],
    options: MarginOptions,
    kept: dict[str, str],
) -> str:
    if options.count is not None:
        count = table.column(options.count, "--count")
        if count in kept:
            raise NrwError(f"'{count}' cannot be both --count and --by.")
        return count
    named = [name for name in numeric if headings.is_count(name, exactly=True)]
    likely = [name for name in numeric if headings.is_count(name)]
    shares = [name for name in numeric if headings.is_share(name)]
    measures = [name for name in numeric if not may_be_code(name, text[name])]
    lone = (
        measures
        if kept or [n.casefold() for n in text.columns][:2] == ["variable", "level"]
        else []
    )
    found = (shares if options.shares else []) or named or likely or shares or lone
    # A column called Total beside others is the margin of a crosstab.
    if len(found) != 1 or (found[0].casefold() == "total" and len(measures) > 1 and not kept):
        raise NrwError(
            f"Say which column of {table.source} holds the counts with --count, or that they "
            f"all do with --across. Its columns of numbers are: {listed(numeric) or 'none'}."
        )
    return found[0]


def across_columns(
    text: pd.DataFrame, numeric: list[str], table: Table, kept: dict[str, str]
) -> list[str]:
    def is_level(name: str) -> bool:
        error = headings.is_error(name) and name.casefold() not in _ALSO_LEVELS
        key = is_period_name(name) or (
            headings.is_code(name) and name.isalpha() and _holds_codes(name, text, numeric)
        )
        stub = name == text.columns[0] and len(numeric) == len(text.columns) and len(text) > 1
        return not (error or key or stub or headings.is_attribute(name))

    columns = list(filter(is_level, numeric))
    # Numbers to the left of the rows' names are their codes.
    start = min(map(table.names.index, kept), default=0)
    columns = [name for name in columns if table.names.index(name) >= start] or columns
    columns = [name for name in columns if not headings.is_share(name)] or columns
    if len(columns) < 2:
        raise NrwError(f"--across needs several columns of numbers, and {table.source} lacks them.")
    if left := [name for name in numeric if name not in columns]:
        doubtful = any(headings.is_code(n) and not headings.is_identifier(n) for n in left)
        advice = " If one holds a level's counts, give it a longer heading." * doubtful
        (feedback.warn if doubtful else feedback.note)(
            f"--across leaves out {listed(left)}.{advice}"
        )
    return columns


def _holds_codes(name: str, text: pd.DataFrame, numeric: list[str]) -> bool:
    """State may head each row's code, or the counts of state schools beside private ones."""
    if headings.is_identifier(name):
        return True
    if not text[name].str.fullmatch(r"\d*").all():
        return False
    before = numeric[: numeric.index(name)]
    if not all(headings.is_code(other) or is_period_name(other) for other in before):
        return False
    numbers = pd.to_numeric(text[name])
    return bool(numbers.is_monotonic_increasing or numbers.nunique() <= len(numbers) / 2)
