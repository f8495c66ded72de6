"""Finds what would stop a fit, before any is tried."""

import numpy as np

from nrwarehouse import feedback
from nrwarehouse.cells.plan import Plan
from nrwarehouse.cells.table import CellTable
from nrwarehouse.errors import Faults, counted, figure, listed
from nrwarehouse.formula import columns_of
from nrwarehouse.methods.classes import UNKNOWN, Classes
from nrwarehouse.methods.sample import Layout, Margin
from nrwarehouse.replicates.groups import Groups
from nrwarehouse.replicates.schemes import MAX_REPLICATES

_SHOWN = 12


def check_cells(plan: Plan, layout: Layout, cells: CellTable, faults: Faults) -> None:
    skipped = set(columns_of(plan.post_stratifiers)) if plan.skips_missing else set()
    for name in plan.keys:
        if name in plan.sample_columns or name not in skipped:
            _check_known(name, name in plan.sample_columns, cells, faults)
        elif count := cells.respondents[cells.columns[name].codes == UNKNOWN].sum():
            feedback.warn(
                f"{counted(count, 'respondent')} with no '{name}' left out of its margin."
            )
    classes, margins = needing_respondents(plan, layout)
    for partition in classes:
        _check_classes(partition, cells, faults)
    for margin in margins:
        _check_margin(margin, cells, faults)
    for margin in [*layout.margins, *filter(None, [layout.joint])]:
        _warn_of_zero_counts(margin, cells)


def needing_respondents(plan: Plan, layout: Layout) -> tuple[list[Classes], list[Margin]]:
    """The X classes and Z margins whose every level must have respondents, for these methods."""
    classes: list[Classes] = []
    margins: dict[str, Margin] = {}
    for estimator in plan.estimators:
        for place, step in enumerate(estimator.steps, 1):
            if step.fills_empty and estimator.modelled and place == len(estimator.steps):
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


def check_groups(plan: Plan, groups: Groups, faults: Faults) -> None:
    survey, variance = plan.survey, plan.variance
    group = "cluster" if survey.cluster else "unit"
    lonely = np.flatnonzero(groups.per_stratum == 1)
    if lonely.size and survey.strata:
        strata = _levels(groups.strata, lonely, groups.strata.sum(groups.units), "row")
        faults.add(
            f"A standard error needs two {group}s in each stratum, and '{survey.strata}' has only "
            f"one in {strata}. Merge each with a similar stratum, or use --variance none."
        )
    elif lonely.size:
        faults.add(f"The survey has one {group}, so no standard error. Use --variance none.")
    if variance and variance.method == "jackknife" and len(groups) > MAX_REPLICATES:
        faults.add(
            f"The jackknife would need {len(groups):,} replicates, and the limit is "
            f"{MAX_REPLICATES:,}. Use --variance bootstrap."
        )


def _check_known(name: str, of_everyone: bool, cells: CellTable, faults: Faults) -> None:
    column = cells.columns[name]
    unknown = column.codes == UNKNOWN
    respondents = cells.respondents[unknown].sum()
    others = cells.nonrespondents[unknown].sum() if of_everyone else 0
    if others:
        faults.add(
            f"'{name}' is missing in {counted(respondents + others, 'row')} "
            f"({counted(others, 'nonrespondent')}), but a -x term must be known for every sampled "
            "unit. Give those rows a level of their own, or use it as a -z term with a margin."
        )
    elif respondents:
        faults.add(
            f"'{name}' is missing for {counted(respondents, 'respondent')}. Fill it in with `nrw "
            "derive`; or, for a -z term, add --on-missing nonrespondent or --on-missing skip."
        )
    if column.values is not None and np.isinf(column.values).any():
        faults.add(f"'{name}' holds an infinite value. Correct it, or make it missing.")


def _check_classes(classes: Classes, cells: CellTable, faults: Faults) -> None:
    others = classes.sum(cells.nonrespondents)[:, 0]
    empty = np.flatnonzero((classes.sum(cells.respondents)[:, 0] == 0) & (others > 0))
    if empty.size:
        faults.add(
            f"'{classes.name}' has no respondents at {_levels(classes, empty, others, 'row')}, so "
            "nobody can stand in for those units. Merge each with a similar level, use fewer -x "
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
            f"{listed(levels, total=len(empty))}. Merge each with a similar level on both sides, "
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
