"""Finds what would stop a fit, before any is tried."""

from collections.abc import Sequence

import numpy as np

from nrwarehouse import feedback
from nrwarehouse.cells.plan import Plan
from nrwarehouse.cells.table import CellTable
from nrwarehouse.errors import Faults, counted, figure, listed
from nrwarehouse.formula import columns_of
from nrwarehouse.methods.arrays import ratio
from nrwarehouse.methods.classes import UNKNOWN, Classes
from nrwarehouse.methods.regression import Coefficients
from nrwarehouse.methods.sample import Layout, Margin, Measure
from nrwarehouse.replicates.groups import Groups
from nrwarehouse.replicates.schemes import MAX_REPLICATES, half_sample_count

_SHOWN = 12
_FEWEST_EVENTS = 8


def check_cells(plan: Plan, layout: Layout, cells: CellTable, faults: Faults) -> None:
    for name in plan.keys:
        lacking = cells.respondents[cells.columns[name].codes == UNKNOWN].sum()
        if name not in plan.optional_keys:
            _check_known(name, plan, cells, faults)
        elif lacking and name not in plan.outcomes:
            feedback.warn(
                f"{counted(lacking, 'respondent')} with no '{name}' left out of its margin."
            )
    _check_finite(plan, cells, faults)
    _warn_of_few_events(plan, layout, cells)
    for estimator in plan.estimators:
        if model := estimator.outcome_model(layout):
            absent = [name for name in plan.by if name not in model.columns]
            absent += ["the condition of --where"] * _cuts_across(cells, layout, model.columns)
            if absent:
                feedback.warn(
                    f"{estimator.name}: its model of y lacks {listed(absent)}, and predicts alike "
                    "on both sides, so these estimates can be badly biased. Put that in "
                    "--outcome-model, or use a weighting such as rake."
                )
    if plan.survey.all_responded and plan.covariates and not plan.post_stratifiers:
        feedback.warn(
            "The survey has no nonrespondents, so -x terms change no weight. Load it with "
            "--responded, or use -z terms with --margins."
        )
    classes, margins = needing_respondents(plan, layout)
    for partition in classes:
        _check_classes(partition, cells, faults)
    for margin in margins:
        _check_margin(margin, cells, faults)
    for margin in [*layout.margins, *filter(None, [layout.joint])]:
        _warn_of_zero_counts(margin, cells)


def _cuts_across(cells: CellTable, layout: Layout, columns: Sequence[str]) -> bool:
    """Whether the subpopulation holds only some of the respondents who share these columns."""
    if (parts := cells.parts) is None:
        return False
    held, classes = parts.table.respondents[:, 0] > 0, layout.classes(columns).codes[parts.cell]
    inside = parts.inside == 1
    return bool(np.intersect1d(classes[held & inside], classes[held & ~inside]).size)


def needing_respondents(plan: Plan, layout: Layout) -> tuple[list[Classes], list[Margin]]:
    """The X classes and Z margins whose every level must have respondents, for these methods."""
    classes: list[Classes] = []
    margins: dict[str, Margin] = {}
    for estimator in plan.estimators:
        for place, step in enumerate(estimator.steps, 1):
            if step.fills_empty and estimator.modelled and place == len(estimator.steps):
                continue
            if step.selection and estimator.settings.response_probability:
                continue
            if estimator.settings.table_model is not None and estimator.modelled:
                classes += [layout.columns[name] for name in columns_of(layout.covariates)]
                margins |= {
                    m.classes.name: m
                    for m, t in zip(layout.margins, layout.post_stratifiers, strict=True)
                    if len(t.factors) == 1
                }
                continue
            if place == 1 and step.covariates == "each":
                classes += [layout.classes(term.columns) for term in layout.covariates]
            if place == 1 and step.covariates == "crossed":
                classes.append(layout.response_classes)
            if step.margins == "crossed" and layout.joint:
                margins[layout.joint.classes.name] = layout.joint
            elif step.margins != "unused":
                margins |= {margin.classes.name: margin for margin in layout.margins}
    return list(dict.fromkeys(classes)), list(margins.values())


def checked_groups(plan: Plan, groups: Groups, faults: Faults) -> Groups:
    """The groups, with their lonely strata settled as the plan says."""
    survey, variance = plan.survey, plan.variance
    assert variance is not None
    noun = "cluster" if survey.cluster else "unit"

    def strata(chosen: np.ndarray) -> str:
        return _levels(
            groups.strata, np.flatnonzero(chosen), groups.strata.sum(groups.units), "row"
        )

    if groups.lonely.any() and variance.lonely != "error" and len(groups.strata) > 1:
        merged = variance.lonely == "collapse"
        treated = "joins a neighbouring stratum" if merged else "adds no variance"
        feedback.warn(
            f"'{survey.strata}' has only one {noun} in {strata(groups.lonely)}. Each {treated}."
        )
        groups = groups.with_lonely_collapsed() if merged else groups.with_lonely_certain()
    if groups.lonely.any() and survey.strata:
        faults.add(
            f"A standard error needs two {noun}s in each stratum, and '{survey.strata}' has only "
            f"one in {strata(groups.lonely)}. Add --lonely collapse, or --lonely certain if it was "
            "sure to be drawn."
        )
    elif groups.lonely.any() or (groups.fractions == 1).all():
        cause = f"has one {noun}" if groups.lonely.any() else "was drawn with certainty throughout"
        faults.add(f"The survey {cause}, so it has no standard error. Use --variance none.")
    if (
        variance.method == "brr"
        and (larger := (groups.per_stratum > 2) & (groups.fractions < 1)).any()
    ):
        where = (
            f"'{survey.strata}' has more in {strata(larger)}"
            if survey.strata
            else "there are no strata"
        )
        faults.add(
            f"--variance brr needs two {noun}s in each stratum, and {where}. Use the jackknife."
        )
    needed = {"jackknife": len(groups), "brr": half_sample_count(groups)}.get(variance.method, 0)
    if needed > MAX_REPLICATES:
        faults.add(
            f"--variance {variance.method} would need {needed:,} replicates, and the limit is "
            f"{MAX_REPLICATES:,}. Use the bootstrap or linearization."
        )
    return groups


def _check_known(name: str, plan: Plan, cells: CellTable, faults: Faults) -> None:
    column = cells.columns[name]
    unknown = column.codes == UNKNOWN
    respondents = cells.respondents[unknown].sum()
    others = cells.nonrespondents[unknown].sum() if name in plan.sample_columns else 0
    if others:
        faults.add(
            f"'{name}' is missing in {counted(respondents + others, 'row')} "
            f"({counted(others, 'nonrespondent')}), but a -x term must be known for every sampled "
            "unit. Give those rows a level of their own, or use it as a -z term with a margin."
        )
    elif respondents:
        remedy = (
            "add --on-missing nonrespondent or --on-missing skip"
            if name in columns_of(plan.post_stratifiers)
            else "count those units as nonrespondents, by loading with a stricter --responded"
        )
        faults.add(
            f"'{name}' is missing for {counted(respondents, 'respondent')}, and the adjustment "
            f"needs it for each. Fill it in with `nrw derive`, or {remedy}."
        )


def _check_finite(plan: Plan, cells: CellTable, faults: Faults) -> None:
    numbers = (cells.parts.table if cells.parts else cells).numbers
    used = {n: numbers[n] for n in plan.keys + plan.statistic.splits if n in numbers}
    if divisor := plan.statistic.denominator:
        used[divisor] = np.array([cells.sums[plan.statistic.base(o)] for o in cells.outcomes])
    for name, values in used.items():
        if np.isinf(values).any():
            faults.add(f"'{name}' holds an infinite value. Correct it, or make it missing.")


def _warn_of_few_events(plan: Plan, layout: Layout, cells: CellTable) -> None:
    """A resample that drops all of a level's events sends its log odds far away."""
    resampled = plan.variance and plan.variance.method in ("bootstrap", "brr")
    if not (
        resampled and isinstance(plan.statistic, Coefficients) and layout.parts and cells.parts
    ):
        return
    table, inside = cells.parts.table, layout.domains.codes[:, None] != UNKNOWN
    terms = [term for term in plan.statistic.model.terms if not term.linear]
    for outcome in (outcome for outcome in cells.outcomes if outcome.kind != "numeric"):
        measures = [*(Measure.answered(outcome, p) for p in (0, 1)), Measure.values(outcome)[-1]]
        for term in terms:
            classes = layout.parts.layout.classes(term.columns)
            count, weight, events = (classes.sum(table.sums[m] * inside)[:, 0] for m in measures)
            rarer = count * ratio(np.minimum(events, weight - events), weight)
            if (thin := classes.labels[(rarer > 0) & (rarer < _FEWEST_EVENTS)]).size:
                feedback.warn(
                    f"One value of '{outcome.name}' is rare at {term} = "
                    f"{listed(list(map(repr, thin)))}. Replicates that lose it inflate the "
                    "standard errors there: merge levels, or use --variance linearization."
                )


def _check_classes(classes: Classes, cells: CellTable, faults: Faults) -> None:
    others = classes.sum(cells.nonrespondents)[:, 0]
    empty = np.flatnonzero((classes.sum(cells.respondents)[:, 0] == 0) & (others > 0))
    if empty.size:
        faults.add(
            f"'{classes.name}' has no respondents at {_levels(classes, empty, others, 'row')}, so "
            "nobody can stand in for those units. Merge levels with --collapse, use fewer -x "
            "terms, or use -m nr with an --outcome-model."
        )


def _check_margin(margin: Margin, cells: CellTable, faults: Faults) -> None:
    classes, shares = margin.classes, margin.shares[:, 0]
    empty = np.flatnonzero((classes.sum(cells.respondents)[:, 0] == 0) & (shares > 0))
    if empty.size:
        levels = [
            f"'{classes.labels[level]}' (0 rows, for {figure(100 * shares[level])}% of the "
            "population)"
            for level in empty[:_SHOWN]
        ]
        faults.add(
            f"The margin of '{classes.name}' has levels with no respondents: "
            f"{listed(levels, total=len(empty))}. Merge levels with --collapse or --map, "
            "or take it out of the margin if the survey does not cover it."
        )


def _warn_of_zero_counts(margin: Margin, cells: CellTable) -> None:
    held = margin.classes.sum(cells.respondents)[:, 0]
    held[-1] *= not margin.open_level
    if (zero := np.flatnonzero((margin.shares[:, 0] == 0) & (held > 0))).size:
        feedback.warn(
            f"The margin of '{margin.classes.name}' has a count of 0 at "
            f"{_levels(margin.classes, zero, held, 'respondent')}. They get a weight of 0."
        )


def _levels(classes: Classes, levels: np.ndarray, counts: np.ndarray, noun: str) -> str:
    shown = [f"'{classes.labels[n]}' ({counted(counts[n], noun)})" for n in levels[:_SHOWN]]
    return listed(shown, total=len(levels))
