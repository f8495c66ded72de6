"""Unfolds nested labels, such as Male and then its ages, into the columns level1, level2, ..."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nrwarehouse import feedback
from nrwarehouse.errors import NrwError, listed
from nrwarehouse.ingest.margins import headings
from nrwarehouse.ingest.margins.table import NEAR, Mismatch, Table
from nrwarehouse.ingest.margins.totals import is_bare_total
from nrwarehouse.load_options import MarginOptions

Path = tuple[str, ...]


@dataclass(frozen=True)
class Outline:
    leaves: list[Path]
    mismatches: list[tuple[str, float, dict[int, float]]]
    """Each parent that its leaves do not add up to, its figure, and theirs by place."""

    def levels(self, repeats: int = 1) -> dict[str, np.ndarray]:
        # A leaf that ends early stands for itself at the deeper levels.
        return {
            f"level{depth + 1}": np.tile(
                np.array([leaf[min(depth, len(leaf) - 1)] for leaf in self.leaves], object), repeats
            )
            for depth in range(max(map(len, self.leaves)))
        }

    def marked(self, table: Table) -> Table:
        """`table` runs through the leaves, once or several times."""
        leaf = np.arange(len(table.text)) % len(self.leaves)
        found = [Mismatch(*mismatch, leaf) for mismatch in self.mismatches]
        return replace(table, mismatches=tuple(found))


def depth_in_use(options: MarginOptions) -> int:
    """The N of the deepest levelN that the options name, or 0."""
    asked = [*options.by, *options.range, *options.total, *options.keep, options.where or ""]
    return max(map(int, re.findall(r"\blevel(\d+)\b", " ".join(asked), re.I)), default=0)


def find_outline(counts: Mapping[Path, float], depth: int) -> Outline:
    """`counts` has a figure for each label, or NaN. Levels beyond `depth` are to be added up."""
    parents = {path[:end] for path in counts for end in range(len(path))}
    leaves, faults, kept = [path for path in counts if path not in parents], {}, []
    for parent in sorted((path for path in counts if path in parents), key=len, reverse=True):
        below = [leaf for leaf in leaves if leaf[: len(parent)] == parent]
        own, found = counts[parent], np.nansum([counts[leaf] for leaf in below])
        if math.isnan(own) or abs(found - own) <= NEAR * own:
            continue
        if 0 < depth <= len(parent):
            left = {*leaves, parent} - {*below}
            leaves = [path for path in counts if path in left]
            kept.append(parent[-1])
        else:
            faults[parent] = below
    if kept:
        feedback.note(
            f"Took the published figure where finer levels do not add up to it: {listed(kept, 6)}."
        )
    places = {leaf: place for place, leaf in enumerate(leaves)}
    mismatches = [
        (parent[-1] if parent else "Total", counts[parent], {places[p]: counts[p] for p in below})
        for parent, below in faults.items()
    ]
    return Outline(leaves, mismatches)


def without_root(paths: Mapping[Path, int]) -> dict[Path, int]:
    # In a subject table, Total is no root: it stands beside Percent, Male and Female.
    rooted = len({path[0] for path in paths}) == 1 and is_bare_total(min(paths)[0])
    return {path[1:] if rooted else path: place for path, place in paths.items()}


def unfold_indents(table: Table, options: MarginOptions) -> Table:
    """If the options ask for levelN, and the table shows its levels by indenting them."""
    stubs, depth = table.text.iloc[:, 0], depth_in_use(options)
    indents = stubs.str.len() - stubs.str.lstrip().str.len()
    if not depth or indents.nunique() < 2 or "level1" in map(str.casefold, table.names):
        return table
    paths: dict[Path, int] = {}
    above: dict[int, str] = {}
    for place, (stub, indent) in enumerate(zip(stubs, indents, strict=True)):
        above = {n: label for n, label in above.items() if n < indent}
        above[indent] = stub.strip().rstrip(":")
        if paths.setdefault(tuple(above.values()), place) != place:
            raise NrwError(
                f"'{above[indent]}' comes again on line {stubs.index[place]} of {table.source}. "
                "Choose one section with --rows."
            )
    paths = without_root(paths)
    counts = _rough_counts(table, options)
    outline = find_outline({path: counts[place] for path, place in paths.items()}, depth)
    text = table.text.iloc[[paths[leaf] for leaf in outline.leaves], 1:].assign(**outline.levels())
    feedback.note(f"Unfolded the indented labels into {', '.join(outline.levels())}.")
    positions = {int(n.removeprefix("column")): name for n, name in table.numbered.items()}
    held = {place: name for place, name in positions.items() if name in text}
    return outline.marked(replace(table, text=text, positions=held))


def _rough_counts(table: Table, options: MarginOptions) -> np.ndarray:
    """The figures, read well enough to see whether parts add up to their parent."""
    likely = [n for n in table.names[1:] if not (headings.is_code(n) or headings.is_error(n))]
    name = (
        table.column(options.count, "--count") if options.count else [*likely, table.names[-1]][0]
    )
    written = table.text[name].str.replace(r"[%\s]", "", regex=True)
    if written.str.fullmatch(r"\d+([.,]\d{3})*|\D*").all():
        written = written.str.replace(r"[.,]", "", regex=True)
    elif options.decimal == "comma" or not written.str.contains(".", regex=False).any():
        written = written.str.replace(".", "").str.replace(",", ".")
    return pd.to_numeric(written.str.replace(",", ""), errors="coerce").to_numpy(float)
