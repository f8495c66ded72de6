"""The difference between two results of a run, with its error from their replicates."""

import numpy as np
import pandas as pd

from nrwarehouse.errors import NrwError, listed
from nrwarehouse.methods.arrays import ratio
from nrwarehouse.replicates.intervals import critical_value, p_values
from nrwarehouse.sqltext import identifier, literal, query
from nrwarehouse.store import runs
from nrwarehouse.store.session import Session

_KEYS = ["method", "outcome", "category", "domain", "quantile", "term", "tilt"]


def compare(session: Session, name: str, first: str, second: str) -> pd.DataFrame:
    run = runs.read(session, name)
    if not run["replicates"]:
        raise NrwError(
            f"The run '{run['run']}' has no replicates. Estimate again with a --variance."
        )
    column, values = _distinction(
        session.frame("show.run_estimates", name=run["run"]), first, second
    )
    shared = [] if column == "result" else [key for key in _KEYS if key != column]
    # A tilted method is compared, at each tilt, with one that has none.
    alike = [
        "coalesce(a.tilt = b.tilt, true)"
        if key == "tilt"
        else f"a.{identifier(key)} IS NOT DISTINCT FROM b.{identifier(key)}"
        for key in shared
    ]
    sql = query(
        "compare.differences",
        run=literal(run["run"]),
        column=identifier(column),
        first=literal(values[0]),
        second=literal(values[1]),
        alike=" AND ".join(alike) or "true",
        shared=", ".join(
            [*map(identifier, shared), f"{literal(' − '.join(values))} AS difference"]
        ),
    )
    table = session.duck.execute(sql).df()
    if table.empty:
        raise NrwError(
            f"No two results differ only in being '{first}' and '{second}'. Use their numbers."
        )
    estimate, error, df = (
        table["estimate"].to_numpy(),
        table["se"].to_numpy(),
        int(table.pop("df").iloc[0]),
    )
    half = critical_value(df, run["level"]) * error
    p_value = p_values(ratio(estimate, error, np.nan), df)
    return table.assign(ci_low=estimate - half, ci_high=estimate + half, df=df, p_value=p_value)


def _distinction(estimates: pd.DataFrame, first: str, second: str) -> tuple[str, list[str]]:
    """The column that has both values, and how it spells them."""
    known: list[str] = []
    for column in [*_KEYS, "result"]:
        values = [str(value) for value in estimates[column].dropna().unique()]
        # A domain may be given as region=North, or as North.
        spelt = {v.partition("=")[2].casefold(): v for v in values if column == "domain"}
        spelt |= {value.casefold().removesuffix(".0"): value for value in values}
        found = [spelt.get(text.strip().casefold().removesuffix(".0")) for text in (first, second)]
        if found[0] and found[1] and found[0] != found[1]:
            return column, [found[0], found[1]]
        known += map(repr, values) if len(values) > 1 and column != "result" else []
    raise NrwError(
        f"'{first}' and '{second}' must be two of the run's methods, domains, outcomes or "
        f"categories, or two numbers from its `result` column. It has: {listed(known, 30)}."
    )
