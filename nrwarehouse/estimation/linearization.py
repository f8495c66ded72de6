"""Each group's part in an estimate's error, from the estimator's exact derivative."""

import numpy as np
from scipy import sparse

from nrwarehouse.estimation.fitting import Fitted
from nrwarehouse.estimation.problem import Problem
from nrwarehouse.methods.arrays import Array, blocks, ratio
from nrwarehouse.methods.sample import Measure


def group_scores(problem: Problem, fitted: Fitted, estimates: Array) -> Array:
    """(G, R) each result's slope in each group's multiplier.

    For a quantile it is the slope of the distribution function there.
    """
    statistic, outcome, layout = problem.plan.statistic, fitted.outcome, problem.layout
    if not statistic.quantiles:
        return np.hstack([_scores(problem, fitted, m, np.ones(1)) for m in Measure.values(outcome)])
    values = fitted.sample.by_part().layout.numbers[outcome.name]
    points = estimates.reshape(len(statistic.quantiles), -1)
    below = [(values <= layout.domains.spread(point)).astype(float) for point in points]
    return np.hstack([_scores(problem, fitted, Measure.answered(outcome), mask) for mask in below])


def _scores(problem: Problem, fitted: Fitted, top: Measure, among: Array) -> Array:
    """(G, D) for the weighted sum of `top` in the parts `among`, over the statistic's base."""
    sample, statistic, table = fitted.sample, problem.plan.statistic, problem.group_table
    layout, parts, bottom = sample.layout, sample.by_part(), statistic.base(fitted.outcome)
    domains, factor = layout.domains, layout.to_parts(fitted.population.factor)[:, 0]
    tops, bottoms = parts.sums(top)[:, 0] * among, parts.sums(bottom)[:, 0]
    if statistic.name == "total":
        scale, level = np.ones(len(domains)), np.zeros(len(domains))
    else:
        scale = ratio(np.ones(1), domains.sum(factor * bottoms))
        level = domains.sum(factor * tops) * scale
    of_top, of_bottom = among * domains.spread(scale), -domains.spread(level * scale)

    def by_domain(coefficients: Array) -> sparse.csr_array:
        """(D, P)"""
        return domains.sum(sparse.diags_array(coefficients).tocsr())

    direct = by_domain(factor * of_top) @ table.by_part[top]
    scores = (direct + by_domain(factor * of_bottom) @ table.by_part[bottom]).toarray().T
    residuals = by_domain(of_top * parts.sums(top)[:, 0] + of_bottom * bottoms).T.tocsr()
    residuals = sparse.csc_array(layout.parts.cells.sum(residuals) if layout.parts else residuals)
    for block in blocks(len(domains), layout.cells):
        # The factors are masses over the respondents' weights, and move with both.
        v = ratio(residuals[:, block].toarray(), sample.respondents())
        own, others = fitted.estimator.slopes(sample, fitted.outcome, v)
        scores[:, block] += table.by_cell(Measure("respondents")).T @ (
            own - fitted.population.factor * v
        )
        scores[:, block] += table.by_cell(Measure("nonrespondents")).T @ others
    return scores
