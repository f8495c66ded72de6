"""Finds the levels and results whose replicates cannot show how they vary."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from nrwarehouse import feedback
from nrwarehouse.cells.checks import needing_respondents
from nrwarehouse.cells.table import within_one_group
from nrwarehouse.errors import listed
from nrwarehouse.estimation.fitting import Fitted
from nrwarehouse.estimation.problem import Problem
from nrwarehouse.methods.arrays import Array, Mask
from nrwarehouse.methods.classes import Classes
from nrwarehouse.methods.regression import Coefficients
from nrwarehouse.methods.sample import Measure

MOST_FAILURES = 0.05


def warn_of_lone_levels(problem: Problem) -> None:
    classes, margins = needing_respondents(problem.plan, problem.layout)
    sums = problem.group_table.by_cell(Measure("respondents"))
    partitions = classes + [margin.classes for margin in margins]
    for partition, lone in zip(partitions, _lone(problem, sums, partitions), strict=True):
        if lone.any() and partition.name:
            feedback.warn(f"{_rests(problem, partition, lone)}; --collapse merges such levels.")


def without_false_spread(problem: Problem, fitted: Fitted, replicates: Array) -> Array:
    """`replicates` (R, B), with NaN for all that would give a false standard error."""
    statistic = problem.plan.statistic
    if isinstance(statistic, Coefficients):
        return _of_coefficients(problem, fitted, statistic, replicates)
    outcome, domains = fitted.outcome, problem.layout.domains
    _, domain = statistic.columns(fitted.sample, outcome)
    respondents = domains.sum(fitted.sample.by_part().answered(outcome, 0))[:, 0]
    lone = np.zeros(len(domains), bool)
    # A total varies with whether its one group is drawn at all.
    if statistic.name != "total":
        sums = problem.group_table.by_part[statistic.base(outcome)]
        lone = next(_lone(problem, sums, [domains])) | (respondents == 1)
        if _is_supplied(problem):
            replicates = _masked(replicates, _absent(domains.sum(sums))[domain])
    unusable = lone[domain] | (np.isnan(replicates).mean(axis=1) > MOST_FAILURES)
    if (places := np.unique(domain[unusable & (respondents[domain] > 0)])).size:
        where = f" in {listed(list(domains.labels[places]))}" if problem.plan.by else ""
        feedback.warn(
            f"'{outcome.name}' has values in too few {_noun(problem)}s{where}: no standard error."
        )
    return np.where(unusable[:, None], np.nan, replicates)


def _of_coefficients(
    problem: Problem, fitted: Fitted, statistic: Coefficients, replicates: Array
) -> Array:
    named, layout = (
        statistic.contrasts(fitted.sample, fitted.outcome),
        fitted.sample.by_part().layout,
    )
    sums = problem.group_table.by_part[Measure.answered(fitted.outcome)]
    sums = sparse.csr_array(sums * named.design.known[:, None])
    sums.eliminate_zeros()
    factors = [term.level_columns for term in statistic.model.terms]
    partitions = list(dict.fromkeys(map(layout.classes, filter(None, factors))))
    for partition, lone in zip(partitions, _lone(problem, sums, partitions), strict=True):
        if lone.any():
            numeric = partition.name in layout.numbers and partition.stored is None
            remedy = f"for one slope, write linear({partition.name})" if numeric else "merge them"
            feedback.warn(f"{_rests(problem, partition, lone)}: {remedy}.")
    by_group = (named.design.matrix != 0).T @ sums
    unusable = _in_one_cluster(problem, by_group)
    # A coefficient that its few units determine exactly, such as a lone first level's intercept.
    spread = np.fmax.reduce(replicates, axis=1) - np.fmin.reduce(replicates, axis=1)
    unusable |= spread <= 1e-9 * np.fmax.reduce(np.abs(replicates), axis=1)
    if _is_supplied(problem):
        replicates = _masked(replicates, _absent(by_group))
    unusable |= np.isnan(replicates).mean(axis=1) > MOST_FAILURES
    if problem.drops_one_group and fitted.outcome.kind != "numeric" and np.isnan(replicates).any():
        feedback.warn(
            f"The regression of '{fitted.outcome.name}' has no solution without one of the "
            f"{_noun(problem)}s, so the jackknife gives no standard errors. Merge the levels where "
            "a value is rare, or use --variance linearization."
        )
        return np.full_like(replicates, np.nan)
    if unusable.any():
        names = listed(list(np.array(named.names, object)[unusable]))
        feedback.warn(f"The replicates cannot show the variation of {names}: no standard error.")
    elif lost := np.isnan(replicates).any(axis=0).sum():
        feedback.warn(
            f"The regression failed in {lost:,} replicates. Its errors come from the others."
        )
    return np.where(unusable[:, None], np.nan, replicates)


def _lone(problem: Problem, sums: sparse.csr_array, among: Sequence[Classes]) -> Iterator[Mask]:
    """(L,) for each partition: the levels that lie in one group, or that many replicates lack."""
    if not _is_supplied(problem):
        return within_one_group(sums, among)
    return (_in_one_cluster(problem, classes.sum(sums)) for classes in among)


def _in_one_cluster(problem: Problem, by_group: sparse.csr_array) -> Mask:
    """Supplied weights name no clusters, but show them in how far a level's weight swings."""
    if not _is_supplied(problem):
        return (by_group != 0).sum(axis=1) == 1
    assert problem.plan.variance is not None
    if fay := problem.plan.variance.fay:
        sizes = by_group.toarray()
        return sizes.std(axis=1) > 0.97 * (1 - fay) * np.abs(sizes.mean(axis=1))
    return _absent(by_group).mean(axis=1) > (0 if problem.drops_one_group else MOST_FAILURES)


def _absent(by_replicate: sparse.csr_array) -> Mask:
    """(L, B) where supplied weights leave a level only the trace that stands for a weight of 0."""
    sizes = np.abs(by_replicate.toarray())
    return sizes < 1e-9 * sizes.max(axis=1, keepdims=True)


def _masked(replicates: Array, absent: Mask) -> Array:
    # Replicates for the margins' errors follow the supplied ones.
    padded = np.pad(absent, ((0, 0), (0, replicates.shape[1] - absent.shape[1])))
    return np.where(padded, np.nan, replicates)


def _is_supplied(problem: Problem) -> bool:
    return problem.plan.variance is not None and problem.plan.variance.method == "supplied"


def _noun(problem: Problem) -> str:
    return "cluster" if problem.plan.survey.cluster or _is_supplied(problem) else "unit"


def _rests(problem: Problem, partition: Classes, lone: Mask) -> str:
    labels = partition.labels[lone]
    few = "too few responding clusters"
    return (
        f"'{partition.name}' rests on "
        f"{few if _is_supplied(problem) else f'a single responding {_noun(problem)}'} at "
        f"{listed([repr(label) for label in labels[:12]], total=len(labels))}. Standard errors "
        "leave out the variation there"
    )
