"""Each group's part in an estimate's error, from the estimator's exact derivative."""

import numpy as np
from scipy import sparse

from nrwarehouse.estimation.fitting import Fitted
from nrwarehouse.estimation.problem import Problem
from nrwarehouse.methods.arrays import Array, blocks, ratio
from nrwarehouse.methods.regression import Coefficients
from nrwarehouse.methods.sample import Measure

# The results' slopes (R, P) in each part's weighted sum of two measures.
Slopes = list[tuple[Measure, sparse.csr_array]]


def group_scores(problem: Problem, fitted: Fitted, estimates: Array) -> Array:
    """(G, R) each result's slope in each group's multiplier.

    For a quantile it is the slope of the distribution function there.
    """
    statistic, outcome, layout = problem.plan.statistic, fitted.outcome, problem.layout
    if isinstance(statistic, Coefficients):
        slopes, means = statistic.influence(fitted.sample, fitted.population, outcome)
        top, bottom = Measure.values(outcome)[-1], Measure.answered(outcome)
        of_top, of_bottom = sparse.csr_array(slopes), sparse.csr_array(-slopes * means)
        return _scores(problem, fitted, [(top, of_top), (bottom, of_bottom)])
    if statistic.quantiles:
        values = fitted.sample.by_part().layout.numbers[outcome.name]
        points = estimates.reshape(len(statistic.quantiles), -1)
        below = [(values <= layout.domains.spread(point)).astype(float) for point in points]
        tops = [(Measure.answered(outcome), among) for among in below]
    else:
        tops = [(measure, np.ones(1)) for measure in Measure.values(outcome)]
    return np.hstack([_scores(problem, fitted, _of_ratio(problem, fitted, *top)) for top in tops])


def _of_ratio(problem: Problem, fitted: Fitted, top: Measure, among: Array) -> Slopes:
    """For each domain's weighted sum of `top` in the parts `among`, over the statistic's base."""
    sample, statistic = fitted.sample, problem.plan.statistic
    layout, parts, bottom = sample.layout, sample.by_part(), statistic.base(fitted.outcome)
    domains, factor = layout.domains, layout.to_parts(fitted.population.factor)[:, 0]
    if statistic.name == "total":
        scale, level = np.ones(len(domains)), np.zeros(len(domains))
    else:
        scale = ratio(np.ones(1), domains.sum(factor * parts.sums(bottom)[:, 0]))
        level = domains.sum(factor * parts.sums(top)[:, 0] * among) * scale
    slopes = [(top, among * domains.spread(scale)), (bottom, -domains.spread(level * scale))]
    return [(m, domains.sum(sparse.diags_array(slope).tocsr())) for m, slope in slopes]


def _scores(problem: Problem, fitted: Fitted, slopes: Slopes) -> Array:
    """(G, R) through the groups' own sums, and through the factors that they move."""
    sample, table = fitted.sample, problem.group_table
    layout, parts = sample.layout, sample.by_part()
    factor = layout.to_parts(fitted.population.factor)[:, 0]
    scores = np.sum(
        [((slope * factor) @ table.by_part[m]).toarray().T for m, slope in slopes], axis=0
    )
    first, second = (slope * parts.sums(m)[:, 0] for m, slope in slopes)
    residuals = (first + second).T.tocsr()
    residuals = sparse.csc_array(layout.parts.cells.sum(residuals) if layout.parts else residuals)
    for block in blocks(scores.shape[1], layout.cells):
        # The factors are masses over the respondents' weights, and move with both.
        v = ratio(residuals[:, block].toarray(), sample.respondents())
        own, others = fitted.estimator.slopes(sample, fitted.outcome, v)
        scores[:, block] += table.by_cell(Measure("respondents")).T @ (
            own - fitted.population.factor * v
        )
        scores[:, block] += table.by_cell(Measure("nonrespondents")).T @ others
    return scores
