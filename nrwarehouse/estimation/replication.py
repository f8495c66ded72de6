"""Redoes the whole estimation in each replicate, a block at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrwarehouse import feedback
from nrwarehouse.cells.checks import needing_respondents
from nrwarehouse.cells.table import GroupTable
from nrwarehouse.errors import Faults, listed
from nrwarehouse.estimation.fitting import Fitted, fit_all
from nrwarehouse.estimation.problem import Problem
from nrwarehouse.methods.arrays import Array, blocks
from nrwarehouse.methods.sample import Measure, Sample
from nrwarehouse.replicates import schemes
from nrwarehouse.replicates.schemes import Scheme

MOST_FAILURES = 0.05


@dataclass(frozen=True)
class Replication:
    scheme: Scheme
    estimates: list[Array]
    """(K, B) for each fit; NaN where a replicate failed, or can say nothing."""
    failures: list[int]


def replicate(problem: Problem, fits: Sequence[Fitted]) -> Replication:
    groups, variance = problem.groups, problem.plan.variance
    assert groups is not None and variance is not None
    if variance.seed is None:
        scheme = schemes.jackknife(groups)
    else:
        scheme = schemes.bootstrap(groups, variance.replicates, variance.seed)
    estimates = [np.empty((len(fitted.estimates), len(scheme))) for fitted in fits]
    widest = max(len(outcome.categories) for outcome in problem.cells.outcomes)
    with feedback.progress("Replicates", len(scheme)) as advance:
        table = problem.reader.group_sums(problem.cells, groups)
        for block in blocks(len(scheme), max(problem.cells.size * widest, len(groups))):
            sample = Sample.of(problem.layout, table.in_replicates(scheme.multipliers(block)))
            for stored, fitted in zip(estimates, fit_all(problem, sample), strict=True):
                stored[:, block] = fitted.estimates
            advance(block.stop - block.start)
    failures = [int(np.isnan(stored[0]).sum()) for stored in estimates]
    _check_failures(fits, failures, len(scheme))
    _check_spread(problem, table, fits, estimates)
    return Replication(scheme, estimates, failures)


def _check_failures(fits: Sequence[Fitted], failures: Sequence[int], replicates: int) -> None:
    faults = Faults()
    for fitted, failed in zip(fits, failures, strict=True):
        said = f"{fitted.estimator.name} failed in {failed:,} of {replicates:,} replicates"
        if failed > MOST_FAILURES * replicates:
            faults.add(
                f"{said}, too many for a standard error: its fit rests on a few respondents. "
                "Merge the smallest levels, drop a term, or use --variance none."
            )
        elif failed:
            feedback.warn(f"{said}. Its standard error comes from the others.")
    faults.raise_if_any()


def _check_spread(
    problem: Problem, table: GroupTable, fits: Sequence[Fitted], estimates: list[Array]
) -> None:
    """Replicates cannot show how a mean varies if all its respondents are in one group."""
    group = "cluster" if problem.plan.survey.cluster else "unit"
    classes, margins = needing_respondents(problem.plan, problem.layout)
    for partition in classes + [margin.classes for margin in margins]:
        lone = partition.labels[table.within_one_group(Measure("respondents"), partition)]
        if lone.size and partition.name:
            feedback.warn(
                f"'{partition.name}' rests on a single responding {group} at "
                f"{listed([repr(label) for label in lone[:12]], total=len(lone))}. Standard errors "
                "leave out the variation there; merge such levels if they carry much weight."
            )
    everyone = problem.layout.classes(())
    for outcome in problem.cells.outcomes:
        if table.within_one_group(Measure.answered(outcome), everyone)[0]:
            feedback.warn(f"'{outcome.name}' has values in one {group} only: no standard error.")
            for fitted, stored in zip(fits, estimates, strict=True):
                if fitted.outcome == outcome:
                    stored[:] = np.nan
