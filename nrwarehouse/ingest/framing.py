"""Finds where a file of unit rows has its headings, and where its footnotes begin."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from nrwarehouse.errors import NrwError
from nrwarehouse.ingest.numbers import MISSING, looks_numeric
from nrwarehouse.ingest.text_rows import Row
from nrwarehouse.labels import is_year

HEAD_ROWS = 100
_NOTE = re.compile(
    r"(data )?(sources?|notes?|footnotes?|quelle|stand|anmerkung\w*|fuente|copyright)\s*:"
    r"|(exported|generated|downloaded|created|printed) (on|by|from|at)\b|©|[*†#]+ \w|_{5}"
    r"|\(\d+ rows?( affected)?\)|end of ",
    re.I,
)
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|insgesamt", re.I)


@dataclass(frozen=True)
class Frame:
    headings: list[str]
    first: int
    """The place of the first data row among the file's rows."""
    last: int | None = None
    """The place of the last, if the user gave it."""
    questions: list[str] | None = None
    """Each column's label, from Qualtrics' second row."""


def row_range(text: str) -> tuple[int, int | None]:
    """The places, from 0, of the rows that --rows names."""
    match = re.fullmatch(r"\s*(\d+)\s*[-–:]\s*(\d*)\s*", text)
    if not match or int(match[1]) < 1 or (match[2] and int(match[2]) < int(match[1])):
        raise NrwError(f"--rows must be the first and last data row, such as 7-19, not '{text}'.")
    return int(match[1]) - 1, int(match[2]) - 1 if match[2] else None


def find_frame(head: Sequence[Row], name: str, asked: str | None) -> Frame:
    """`head` is the file's first rows."""
    width = Counter(len(row.cells) for row in head if row.filled).most_common(1)
    if not width:
        raise NrwError(f"{name} has no rows. Export it again.")
    most = max(len(row.filled) for row in head)
    # A heading may be empty over row names, as pandas and R write them.
    full = [n for n, row in enumerate(head) if _fills(row, most) and not _is_preamble(row)]
    if asked is not None:
        first, last = row_range(asked)
        above = [n for n in full if n < first and not _has_numbers(head[n])]
        headings = head[above[-1]].cells if above else [""] * width[0][0]
        return Frame(_without_empty_end(headings, head[first:]), first, last)
    place = _heading_place(head, full or [next(n for n, row in enumerate(head) if row.filled)])
    heading = head[place]
    if all(looks_numeric(cell) and not is_year(cell) for cell in heading.filled):
        raise NrwError(
            f"Line {heading.line} of {name} holds numbers where headings are expected. Add a row "
            f"of headings, or give --rows {place + 1}- to call them column1, column2 and so on."
        )
    headings = _without_empty_end(heading.cells, head[place + 1 :])
    extra = _qualtrics_rows(head[place:])
    return Frame(headings, place + 1 + extra, questions=head[place + 1].cells if extra else None)


def footnote_count(tail: Sequence[Row], width: int, name: str | None) -> int:
    """How many of the last rows are footnotes, or empty. With a `name`, refuse a row of totals."""
    count, counted_first = 0, Counter(row.cells[0].strip() for row in tail if row.cells)
    firsts = [row.cells[0].strip() for row in tail if len(row.filled) > 1]
    numbered = bool(firsts) and sum(map(looks_numeric, firsts)) > len(firsts) / 2
    for back, row in enumerate(reversed(tail), 1):
        if not row.filled:
            count = back if count == back - 1 else count
            continue
        first, place = row.cells[0].strip(), len(tail) - back
        alone = row.filled == [first] and counted_first[first] == 1 and not looks_numeric(first)
        after_gap = place > 0 and not tail[place - 1].filled
        prose = len(first.split()) > 2
        if _NOTE.match(first) or (
            width > 1
            and alone
            and (
                (prose and (numbered or after_gap or first[-1] == ".")) or (numbered and after_gap)
            )
        ):
            count = back
        elif name and _TOTAL.fullmatch(first) and counted_first[first] == 1 and count == back - 1:
            raise NrwError(
                f"The last row of {name} starts with '{first}', so it may be a total and not a "
                "unit. Give the data rows with --rows, such as --rows 2-100."
            )
        elif not alone:
            break
    return count


def _fills(row: Row, most: int) -> bool:
    filled = len(row.filled) + (
        len(row.cells) > 1 and bool(row.filled) and not row.cells[0].strip()
    )
    return filled > most / 2


def _is_preamble(row: Row) -> bool:
    return bool(re.fullmatch(r"sep=.?", row.filled[0]) or _NOTE.match(row.filled[0])) and (
        not row.filled[0].startswith("#") or _has_numbers(row) or len(row.filled) < 3
    )


def _has_numbers(row: Row) -> bool:
    return any(looks_numeric(cell) and not is_year(cell) for cell in row.filled)


def _heading_place(head: Sequence[Row], full: list[int]) -> int:
    """The first row that fills the table, unless a better one stands apart below it."""
    body = [head[n].cells for n in full[len(full) // 2 :]]
    numeric = [
        column
        for column in range(min(map(len, body)))
        if sum(looks_numeric(cells[column].strip()) for cells in body) > len(body) / 2
    ]

    def names_the_numbers(row: Row) -> bool:
        cells = [row.cells[n].strip() if n < len(row.cells) else "" for n in numeric]
        return bool(cells) and all(
            cell and not looks_numeric(cell) and cell.lower() not in MISSING for cell in cells
        )

    first = head[full[0]]
    for place in full[1:10]:
        row = head[place]
        apart = not head[place - 1].filled or len(row.filled) > len(first.filled)
        if names_the_numbers(row) and row.cells != first.cells and not _has_numbers(row):
            if apart or not names_the_numbers(first):
                return place
        elif place > full[0] + 1 and len(row.cells) == len(body[0]) and head[place - 1].filled:
            break
    return full[0]


def _without_empty_end(headings: list[str], body: Sequence[Row]) -> list[str]:
    width = len(headings)
    while width > 1 and not headings[width - 1].strip():
        if any(len(row.cells) >= width for row in body if row.filled):
            break
        width -= 1
    return headings[:width]


def _qualtrics_rows(rows: Sequence[Row]) -> int:
    """Qualtrics puts the questions, and in newer exports their ids, under the headings."""
    if len(rows) > 2 and any(re.match(r"""\{['"]ImportId""", cell) for cell in rows[2].cells):
        return 2
    starts = [row.cells[0].replace(" ", "") for row in rows[:2] if row.cells]
    return int(starts in (["V1", "ResponseID"], ["StartDate"] * 2, ["ResponseID"] * 2))
