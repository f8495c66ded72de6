"""Counts margins from the unit rows of a census or a reference survey."""

import pandas as pd

from nrwarehouse import feedback
from nrwarehouse.bands import read_bands
from nrwarehouse.errors import NrwError, counted, find_name, listed
from nrwarehouse.ingest import limits
from nrwarehouse.ingest.margins.roles import by_column
from nrwarehouse.ingest.margins.shaping import read_range
from nrwarehouse.ingest.margins.table import Table
from nrwarehouse.ingest.staged import Staged
from nrwarehouse.inputs import MarginTable
from nrwarehouse.load_options import MarginOptions
from nrwarehouse.sqltext import identifier, number_as_text, query
from nrwarehouse.store.design import Units
from nrwarehouse.store.session import Session


def count_units(session: Session, staged: Staged, options: MarginOptions) -> MarginTable:
    for name in ("across", "shares", "total", "keep"):
        if name in options.given():
            raise NrwError(f"{options.flag(name)} does not apply to --units. Leave it out.")
    units = Units(session, f"({staged.select})", session.types(staged.select))
    columns = Table(staged.source, pd.DataFrame(columns=list(units.types)))
    weight = columns.column(options.count, "--count") if options.count else None
    kept = dict(by_column(item, columns) for item in options.by)
    kept = kept or {name: name for name in units.types if name != weight}
    sql = query(
        "reading.unit_counts",
        levels=", ".join(number_as_text(identifier(name), units.types[name]) for name in kept),
        weight=f"TRY_CAST({identifier(weight) if weight else 1} AS DOUBLE)",
        units=staged.select,
        condition=units.type_of(options.where, "--where")[0] if options.where else "true",
        most=limits.MAX_MARGIN_CELLS + 1,
    )
    cells = session.duck.execute(sql).df()
    limits.check_margin_cells(len(cells), staged.source)
    levels = cells.iloc[:, : len(kept)].set_axis(list(kept.values()), axis=1).astype(object)
    counts, rows, unusable = (cells.iloc[:, place] for place in range(len(kept), len(kept) + 3))
    if unusable.any():
        raise NrwError(
            f"The weight '{weight}' is negative, missing or not a number in "
            f"{counted(unusable.sum(), 'row')}. Correct them, or leave them out with --where."
        )
    for column, name in kept.items():
        if missing := rows[levels[name].isna()].sum():
            raise NrwError(
                f"'{column}' is missing in {counted(missing, 'row')} of {staged.source}. "
                f"Leave them out with --where '{identifier(column)} IS NOT NULL'."
            )
        # Two files' codes need not agree, so labels are the safer meeting point.
        labels = staged.labels.values.get(column, {})
        if levels[name].isin(labels).all():
            levels[name] = levels[name].map(labels)
    ranges = {
        find_name(name, list(kept.values()), "--range: there is no --by variable"): band
        for name, band in map(read_range, options.range)
    }
    inside = pd.Series(True, levels.index)
    for name, limit in ranges.items():
        found = list(levels[name].unique())
        bands = dict(zip(found, read_bands(found), strict=True))
        if cut := [
            v for v, b in bands.items() if not b or (b.overlaps(limit) and not limit.holds(b))
        ]:
            raise NrwError(f"--range cannot place {listed(cut)} of '{name}'. Use --where.")
        inside &= levels[name].isin(
            [level for level, band in bands.items() if band and limit.holds(band)]
        )
    if not counts[inside].sum():
        raise NrwError(f"No row of {staged.source} is left to count. Check --where and --range.")
    feedback.note(f"Counted {counted(rows[inside].sum(), 'row')} of {staged.source}.")
    return MarginTable(levels[inside], counts[inside], False, ranges=ranges).summed()
