"""Puts a table in long form: one figure a row, with the columns that may tell the rows apart."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from nrwarehouse import feedback
from nrwarehouse.errors import NrwError, counted, figure
from nrwarehouse.ingest import limits, numbers
from nrwarehouse.ingest.margins import headings, roles
from nrwarehouse.ingest.margins.conditions import rows_where
from nrwarehouse.ingest.margins.table import NEAR, Table
from nrwarehouse.load_options import MarginOptions
from nrwarehouse.store.session import Session

_NIL = ("-", "–", "—")


@dataclass(frozen=True)
class Figures:
    labels: pd.DataFrame
    """The columns that are not measures, as trimmed text."""
    rows: pd.DataFrame
    """With the same index: count, variance, written, line, and whether the row is chosen."""
    indents: pd.DataFrame
    variables: list[str]
    """The columns of `labels` to keep; empty if the user named none."""
    doubtful: list[str]
    """Columns of whole numbers, which may be codes or further measures."""
    periods: tuple[str, ...]
    aliases: dict[str, str]
    """Other names for the columns of `labels`."""
    shares: bool

    def only(self, chosen: pd.Series) -> "Figures":
        parts = {name: getattr(self, name)[chosen] for name in ("labels", "rows", "indents")}
        return replace(self, **parts)


def long_form(session: Session, table: Table, options: MarginOptions) -> Figures:
    table = roles.making_way(table, options)
    raw = table.text.reset_index(drop=True)
    text = raw.apply(lambda column: column.str.split().str.join(" ")).astype(object)
    kept = roles.kept_columns(table, options)
    spread = options.se and table.column(options.se, "--se")
    numeric = [name for name in text.columns if name != spread and roles.mostly_figures(text[name])]
    if options.across:
        counts = roles.across_columns(text, [n for n in numeric if n not in kept], table, kept)
    else:
        counts = [
            roles.count_column(table, text, [n for n in numeric if n not in kept], options, kept)
        ]
    limits.check_margin_cells(len(text) * len(counts), table.source)
    errors = {name: headings.margin_of_error_for(name, table.names) for name in counts}
    if spread:
        errors[counts[0]] = spread
    others = [name for name in numeric if name not in counts and name not in kept]
    doubtful = [name for name in others if roles.may_be_code(name, text[name], lenient=not kept)]
    measures = {*counts, *others, *filter(None, errors.values())} - set(doubtful)
    unused = measures | {n for n in text.columns if roles.is_remark(n) or (text[n] == "").all()}
    named = [
        name
        for name in text.columns
        if name in kept or name not in unused or name.casefold() == "level"
    ]
    values = _numbers(
        session, table, text, numeric, [*counts, *filter(None, errors.values())], options
    )
    labels = (_filled_down(text[named]) if table.laid_out else text[named]).rename(columns=kept)
    indents = (
        raw[named].apply(lambda c: c.str.len() - c.str.lstrip().str.len()).rename(columns=kept)
    )
    repeat = np.tile(text.index, len(counts))
    rows = pd.concat(
        [
            _figures(text[name], values[name], values.get(errors[name] or ""), options.se)
            for name in counts
        ],
        ignore_index=True,
    ).assign(line=table.text.index[repeat], chosen=True)
    labels, indents = (part.iloc[repeat].reset_index(drop=True) for part in (labels, indents))
    if options.across:
        labels[options.across], indents[options.across] = np.repeat(counts, len(text)), 0
    aliases = kept | {alias: kept.get(name, name) for alias, name in table.numbered.items()}
    if options.where is not None:
        # Each name that the condition may use, and the file's column that it means.
        known = {n: n for n in text.columns} | {n: old for old, n in kept.items()} | table.numbered
        texts = {new: text[old].iloc[repeat] for new, old in known.items()}
        texts |= {name: labels[name] for name in labels.columns}
        whole = {new: values[old].iloc[repeat] for new, old in known.items() if old in values}
        rows["chosen"] = _chosen(options.where, texts, whole, table.source)
    _refuse_mismatches(table, repeat[rows["chosen"]])
    settled = labels[rows["chosen"]].drop(columns=list(kept.values()))
    shares = options.shares or all(map(headings.is_share, counts))
    shares = shares or any(all(map(headings.is_share_unit, settled[n].unique())) for n in settled)
    return Figures(
        labels,
        rows,
        indents,
        [*kept.values(), *filter(None, [options.across])],
        doubtful,
        tuple(kept.get(name, name) for name in table.periods),
        aliases,
        shares or bool(rows["written"][rows["chosen"]].str.endswith("%").any()),
    )


def _refuse_mismatches(table: Table, chosen: np.ndarray) -> None:
    for parent, published, parts, leaf in table.mismatches:
        taken = parts.keys() & set(leaf[chosen].tolist())
        found = float(np.nansum([parts[place] for place in taken]))
        if len(taken) == len(parts) or found > (1 + NEAR) * published:
            raise NrwError(
                f"The levels under '{parent}' add up to {figure(found)}, not to its "
                f"{figure(published)}, in {table.source}: they overlap, leave people out, or are "
                "not counts. Choose among them with --where, or use a level above them."
            )


def _chosen(
    condition: str, texts: dict[str, pd.Series], numbers: dict[str, pd.Series], source: str
) -> np.ndarray:
    chosen = rows_where(condition, texts, numbers)
    if not chosen.any():
        raise NrwError(f"--where {condition!r} keeps no row of {source}.")
    feedback.note(f"--where keeps {chosen.sum():,} of {counted(len(chosen), 'figure')}.")
    return chosen


def _filled_down(labels: pd.DataFrame) -> pd.DataFrame:
    """Nested stubs name an outer level once, and leave the cells under it empty."""
    filled = labels.copy()
    for place, name in enumerate(labels.columns[:-1]):
        empty = labels[name] == ""
        inner = (labels.iloc[:, place + 1 :] != "").any(axis=1)
        if (
            empty.any()
            and not empty.iloc[0]
            and (labels.iloc[:, :place][empty] == "").all(axis=None)
        ):
            filled[name] = labels[name].mask(empty & inner).ffill()
            feedback.note(f"Filled the empty cells of '{name}' from the rows above them.")
    return filled


def _numbers(
    session: Session,
    table: Table,
    text: pd.DataFrame,
    numeric: list[str],
    needed: list[str],
    options: MarginOptions,
) -> dict[str, pd.Series]:
    """The `needed` columns as numbers, and every other that holds nothing else."""
    names = list(dict.fromkeys(needed + numeric))
    columns = {
        f"c{n}": pa.array(text[name].str.lstrip("±"), pa.string()) for n, name in enumerate(names)
    }
    session.duck.register("figures", pa.table(columns))
    contents = numbers.classify(session, "figures", dict(enumerate(columns)))

    def locate(place: int, value: str) -> str:
        line = table.text.index[text[names[place]].str.lstrip("±") == value][0]
        return f"'{value}' ({table.source}, line {line}, column '{names[place]}')"

    # An unclear number matters only in a column that is used.
    telling = {
        place: held
        for place, held in contents.items()
        if place < len(set(needed)) or held.rows("plain", "point", "comma")
    }
    mark = numbers.choose_mark(telling, options.decimal, table.usual_mark, locate)
    wanted = [n for n, name in enumerate(names) if name in needed or not contents[n].words(mark)]
    casts = [f"CAST({numbers.as_number(f'c{n}', contents[n], mark)} AS DOUBLE)" for n in wanted]
    values = session.fetch(f"SELECT {', '.join(casts)} FROM figures")
    return {names[n]: column.to_pandas() for n, column in zip(wanted, values.columns, strict=True)}


def _figures(
    written: pd.Series, counts: pd.Series, errors: pd.Series | None, se: str | None
) -> pd.DataFrame:
    # A controlled estimate has no margin of error: the Bureau prints stars, or a negative code.
    variance = np.nan if errors is None else (errors.fillna(0).clip(0) / headings.MOE_PER_SE) ** 2
    if se is not None and errors is not None:
        if (bad := counts.notna() & ~(errors >= 0)).any():
            raise NrwError(
                f"--se '{se}' is negative or missing beside the count {written[bad].iloc[0]}. "
                "Give each count a standard error, with 0 for one that is exact."
            )
        variance = errors**2
    counts = counts.mask(written.isin(_NIL), 0.0)
    return pd.DataFrame({"count": counts, "variance": variance, "written": written})
