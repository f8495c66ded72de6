"""Writes the steps of sql/cells.sql for a plan. These functions only build text."""

import textwrap
from collections.abc import Mapping, Sequence

from nrwarehouse.cells.plan import Plan
from nrwarehouse.inputs import row_number
from nrwarehouse.methods.sample import Measure, Outcome
from nrwarehouse.sqltext import identifier, is_numeric, literal, query

MAX_CATEGORIES = 500
_FEWEST_GROUPS = 20
_NEXT = ",\n    "


def key_names(plan: Plan) -> list[str]:
    # A constant stands in for the key of a run with no terms.
    return [f"k{number}" for number in range(max(1, len(plan.keys)))]


def is_quantity(sql_type: str) -> bool:
    return is_numeric(sql_type) or sql_type == "BOOLEAN"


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
    for alias, name in zip(key_names(plan), plan.keys, strict=False):
        sql = identifier(name)
        if not is_numeric(survey.types[name]) and survey.types[name] != "VARCHAR":
            sql = f"CAST({sql} AS VARCHAR)"
        columns[alias] = sql if name in plan.sample_columns else of_respondents(sql)
    for number, name in enumerate(plan.outcomes):
        cast = "DOUBLE" if is_quantity(survey.types[name]) else "VARCHAR"
        columns[f"y{number}"] = of_respondents(f"CAST({identifier(name)} AS {cast})")
    if plan.variance:
        columns["stratum"] = identifier(survey.strata) if survey.strata else "0"
        unit = row_number(survey.types)
        columns["cluster"] = identifier(survey.cluster) if survey.cluster else unit
    return columns


def profile(plan: Plan) -> str:
    """One row of what the outcomes hold: counts, ranges and categories."""
    figures = ["count(*) AS respondents"]
    for number, name in enumerate(plan.outcomes):
        y = f"y{number}"
        figures.append(f"count({y}) AS {y}_count")
        if is_quantity(plan.survey.types[name]):
            figures += [f"min({y}) AS {y}_min", f"max({y}) AS {y}_max"]
            figures.append(f"bool_and({y} = 0 OR {y} = 1) AS {y}_binary")
        if not is_quantity(plan.survey.types[name]) or name in plan.survey.value_labels:
            values = f"array_agg(DISTINCT {y}) FILTER (WHERE {y} IS NOT NULL)"
            figures.append(f"list_slice({values}, 1, {MAX_CATEGORIES + 1}) AS {y}_values")
    return query("cells.profile", figures=_NEXT.join(figures))


def sums(plan: Plan, outcomes: Sequence[Outcome], measures: Sequence[Measure]) -> str:
    """The select list that gives the measures, in order, as s0, s1, ..."""
    named = {outcome.name: outcome for outcome in outcomes}
    return _NEXT.join(
        f"coalesce(sum({_summand(plan, named, measure)}), 0) AS s{number}"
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
    if measure.of == "squares":
        centred = f"({y} - CAST('{outcome.centre!r}' AS DOUBLE))" if outcome.centre else y
        return f"{weight} * {centred} * {centred}"
    if outcome.kind == "text":
        return f"CASE WHEN {y} = {literal(outcome.stored[measure.category])} THEN {weight} END"
    return f"{weight} * {y}"


def cell_sums(plan: Plan, select: str) -> str:
    return query("cells.cell_sums", keys=", ".join(key_names(plan)), sums=select)


def group_steps(plan: Plan) -> dict[str, str]:
    """The steps that number the groups."""
    assert plan.variance
    steps = {}
    if groups := plan.variance.random_groups:
        steps["group_counts"] = query("cells.group_counts", groups=groups, fewest=_FEWEST_GROUPS)
        kept = [name for name in _unit_columns(plan) if name != "cluster"]
        steps["hashed"] = query("cells.hashed", columns=", ".join(kept))
    return steps | {"unit_groups": query("cells.unit_groups", source=_grouped_units(plan))}


def group_sums(plan: Plan, select: str) -> str:
    same = [f"unit.{key} IS NOT DISTINCT FROM cell_sums.{key}" for key in key_names(plan)]
    source = _grouped_units(plan)
    return query("cells.group_sums", source=source, sums=select, same_cell="\n    AND ".join(same))


def _grouped_units(plan: Plan) -> str:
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
