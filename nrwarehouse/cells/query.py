"""Writes the steps of sql/cells.sql for a plan. These functions only build text."""

import textwrap
from collections.abc import Mapping, Sequence

from nrwarehouse.cells.plan import Plan
from nrwarehouse.formula import columns_of
from nrwarehouse.inputs import row_number
from nrwarehouse.methods.sample import Measure, Outcome
from nrwarehouse.replicates.schemes import JACKKNIFE_FLOOR
from nrwarehouse.sqltext import identifier, is_numeric, is_quantity, literal, query

MAX_CATEGORIES = 500
_FEWEST_GROUPS = 20
_NEXT = ",\n    "


def aliases(plan: Plan) -> dict[str, str]:
    """What the steps call each column that they group by."""
    return {name: f"k{number}" for number, name in enumerate(plan.keys + plan.splits)}


def _key_names(plan: Plan) -> list[str]:
    # A constant stands in for the key of a run with no terms.
    return (list(aliases(plan).values()) or ["k0"]) + ["inside"] * bool(plan.subpopulation)


def sampled(plan: Plan) -> str:
    columns = [f"{sql} AS {name}" for name, sql in _unit_columns(plan).items()]
    return query("cells.sampled", columns=_NEXT.join(columns), units=plan.survey.table)


def _unit_columns(plan: Plan) -> dict[str, str]:
    survey = plan.survey

    def of_respondents(sql: str) -> str:
        return sql if survey.all_responded else f"CASE WHEN {survey.responded_sql} THEN {sql} END"

    columns = {
        "responded": survey.responded_sql,
        "weight": f"CAST({identifier(survey.weight) if survey.weight else 1} AS DOUBLE)",
        "k0": "0",
    }
    for name, alias in aliases(plan).items():
        sql = _as_level(name, survey.types)
        if (
            survey.types[name] == "BOOLEAN"
            and name in plan.outcomes
            and name not in columns_of(plan.covariates + plan.post_stratifiers) + plan.by
        ):
            sql = f"CAST({identifier(name)} AS INTEGER)"
        columns[alias] = sql if name in plan.sample_columns else of_respondents(sql)
    if plan.subpopulation:
        columns["inside"] = of_respondents(f"coalesce({plan.subpopulation}, false)")
    divisor = plan.statistic.denominator and identifier(plan.statistic.denominator)
    for number, name in enumerate(plan.outcomes):
        cast = "DOUBLE" if is_quantity(survey.types[name]) else "VARCHAR"
        sql = f"CAST({identifier(name)} AS {cast})"
        columns[f"y{number}"] = of_respondents(
            f"CASE WHEN {divisor} IS NOT NULL THEN {sql} END" if divisor else sql
        )
    if divisor:
        columns["divisor"] = f"CAST({divisor} AS DOUBLE)"
    if plan.variance and plan.variance.method == "supplied":
        weights = ", ".join(
            f"CAST({identifier(name)} AS DOUBLE)" for name in survey.replicate_columns
        )
        columns["replicate_weights"] = f"[{weights}]"
    elif plan.variance:
        columns["stratum"] = _as_level(survey.strata, survey.types) if survey.strata else "0"
        columns["cluster"] = (
            identifier(survey.cluster) if survey.cluster else row_number(survey.types)
        )
        columns["population"] = f"CAST({identifier(survey.fpc) if survey.fpc else 0} AS DOUBLE)"
    return columns | {"position": row_number(survey.types)}


def _as_level(name: str, types: Mapping[str, str]) -> str:
    """SQL for a column as a number or as text."""
    plain = is_numeric(types[name]) or types[name] == "VARCHAR"
    return identifier(name) if plain else f"CAST({identifier(name)} AS VARCHAR)"


def profile(plan: Plan) -> str:
    """One row of what the outcomes hold: counts, ranges and categories."""
    figures = ["count(*) AS respondents"]
    for number, name in enumerate(plan.outcomes):
        y = f"y{number}"
        figures.append(f"count({y}) AS {y}_count")
        if is_quantity(plan.survey.types[name]):
            figures += [f"min({y}) AS {y}_min", f"max({y}) AS {y}_max"]
        if not is_quantity(plan.survey.types[name]) or name in plan.survey.value_labels:
            values = f"array_agg(DISTINCT {y}) FILTER (WHERE {y} IS NOT NULL)"
            figures.append(f"list_slice({values}, 1, {MAX_CATEGORIES + 1}) AS {y}_values")
    return query("cells.profile", figures=_NEXT.join(figures))


def binary_profile(aliases: Sequence[str]) -> str:
    """Whether each of these outcomes holds only 0 and 1."""
    figures = [f"bool_and({y} = 0 OR {y} = 1) AS {y}_binary" for y in aliases]
    return query("cells.profile", figures=_NEXT.join(figures))


def sums(
    plan: Plan, outcomes: Sequence[Outcome], measures: Sequence[Measure], times: str = ""
) -> str:
    """The select list that gives the measures, in order, as s0, s1, ..."""
    named = {outcome.name: outcome for outcome in outcomes}
    return _NEXT.join(
        f"coalesce(sum({times}{_summand(plan, named, measure)}), 0) AS s{number}"
        for number, measure in enumerate(measures)
    )


def _summand(plan: Plan, outcomes: Mapping[str, Outcome], measure: Measure) -> str:
    weight = " * ".join(["weight"] * measure.power) or "CAST(1 AS DOUBLE)"
    if measure.outcome is None:
        negation = "" if measure.of == "respondents" else "NOT "
        return f"CASE WHEN {negation}responded THEN {weight} END"
    outcome, y = outcomes[measure.outcome], f"y{plan.outcomes.index(measure.outcome)}"
    if measure.of == "answered":
        return f"CASE WHEN {y} IS NOT NULL THEN {weight} END"
    if measure.of == "denominators":
        return f"CASE WHEN {y} IS NOT NULL THEN {weight} * divisor END"
    if measure.of == "squares":
        centred = f"({y} - CAST('{outcome.centre!r}' AS DOUBLE))" if outcome.centre else y
        return f"{weight} * {centred} * {centred}"
    if outcome.kind == "text":
        return f"CASE WHEN {y} = {literal(outcome.stored[measure.category])} THEN {weight} END"
    return f"{weight} * {y}"


def cell_sums(plan: Plan, select: str) -> str:
    return query("cells.cell_sums", keys=", ".join(_key_names(plan)), sums=select)


def group_steps(plan: Plan) -> dict[str, str]:
    """The steps that number the groups."""
    assert plan.variance
    steps = {}
    if groups := plan.variance.random_groups:
        steps["group_counts"] = query("cells.group_counts", groups=groups, fewest=_FEWEST_GROUPS)
        kept = [name for name in _unit_columns(plan) if name != "cluster"]
        steps["hashed"] = query("cells.hashed", columns=", ".join(kept))
    return steps | {"unit_groups": query("cells.unit_groups", source=grouped_units(plan))}


def group_sums(plan: Plan, outcomes: Sequence[Outcome], measures: Sequence[Measure]) -> str:
    if plan.variance and plan.variance.method == "supplied":
        times = f"{with_trace('replicate_weight', 'weight')} / weight * "
        select = sums(plan, outcomes, measures, times)
        count = len(plan.survey.replicate_columns)
        return query("cells.supplied_sums", sums=select, same_cell=same_cell(plan), last=count - 1)
    select = sums(plan, outcomes, measures)
    return query(
        "cells.group_sums", source=grouped_units(plan), sums=select, same_cell=same_cell(plan)
    )


def with_trace(replicate_weight: str, weight: str) -> str:
    """As in the jackknife, a dropped unit keeps a trace, so that a thin level never empties."""
    trace = f"{weight} * CAST('{JACKKNIFE_FLOOR}' AS DOUBLE)"
    return f"coalesce(nullif({replicate_weight}, 0), {trace})"


def same_cell(plan: Plan) -> str:
    same = [f"unit.{key} IS NOT DISTINCT FROM cell_sums.{key}" for key in _key_names(plan)]
    return "\n    AND ".join(same)


def grouped_units(plan: Plan) -> str:
    return "hashed" if plan.variance and plan.variance.random_groups else "sampled"


def as_one_query(steps: Mapping[str, str]) -> str:
    """The steps as a single query that any DuckDB client can run."""
    *earlier, (_, last) = steps.items()
    named = [f"{name} AS (\n{_indented(sql)}\n)" for name, sql in earlier]
    return "WITH " + ",\n".join(named) + "\n" + last


def _indented(sql: str) -> str:
    # Indenting would alter a name or a label that holds a line break.
    quotes_close = all(line.count("'") % 2 == line.count('"') % 2 == 0 for line in sql.splitlines())
    return textwrap.indent(sql, "    ") if quotes_close else sql
