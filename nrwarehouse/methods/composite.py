"""Whether weighting lowers the mean squared error (Little and Vartivarian 2005)."""

from dataclasses import replace

import numpy as np

from nrwarehouse.methods.arrays import Array, ratio
from nrwarehouse.methods.fit import Fit, Settings, Spreads, Trace
from nrwarehouse.methods.sample import Outcome, Sample
from nrwarehouse.methods.weighting import post_stratify, response_classes


def composite(sample: Sample, settings: Settings, trace: Trace) -> Fit:
    """The weighted mean where its estimated MSE is the smaller, and else the respondents' mean."""
    outcome = settings.outcome
    assert outcome is not None
    weighting = (
        response_classes
        if sample.layout.joint is None or sample.layout.covariates
        else post_stratify
    )
    mass = weighting(sample, replace(settings, outcome_model=None), trace).mass
    figures = mse_figures(sample, outcome, mass, settings.spreads.get(outcome.name))
    helps = figures["mse_difference"] < 0
    for name, values in (figures | {"weighted": helps.astype(float)}).items():
        trace.count(name, values[0])
    return Fit(np.where(helps, mass, sample.respondents()))


def mse_figures(
    sample: Sample, outcome: Outcome, mass: Array, spreads: Spreads | None
) -> dict[str, Array]:
    """(B,) each, added over a text outcome's categories.

    Without `spreads` from replicates, the paper's formulas for a simple random sample give them.
    """
    respondents, answered, values = (
        sample.respondents(),
        sample.answered(outcome),
        sample.values(outcome),
    )
    factor = ratio(mass / mass.sum(axis=0), respondents / respondents.sum(axis=0))
    loss = (respondents * (factor - 1) ** 2).sum(axis=0) / respondents.sum(axis=0)
    weighted = ratio((factor * values).sum(axis=1), (factor * answered).sum(axis=0))
    shift = ((weighted - ratio(values.sum(axis=1), answered.sum(axis=0))) ** 2).sum(axis=0)
    spreads = spreads or _simple_spreads(sample.counted(), outcome, loss)
    unweighted = spreads.unweighted + np.maximum(0, shift - spreads.difference)
    return {
        "kish_loss": loss,
        "mse_kish": (1 + loss) * spreads.unweighted,
        "mse_weighted": spreads.weighted + 0 * loss,
        "mse_unweighted": unweighted,
        "mse_difference": spreads.weighted - unweighted,
    }


def sums_of_squares(
    sample: Sample, outcome: Outcome, sizes: Array, totals: Array
) -> tuple[Array, Array]:
    """(B,) within and between the classes that have these `sizes` (L, B) and `totals` (K, L, B)."""
    centred = totals - outcome.centre * sizes
    # A 0/1 value is its own square.
    squares = (
        sample.squares(outcome).sum(axis=0)
        if outcome.kind == "numeric"
        else totals.sum(axis=(0, 1))
    )
    explained = ratio(centred**2, sizes).sum(axis=(0, 1))
    overall = ratio(centred.sum(axis=1) ** 2, sizes.sum(axis=0)).sum(axis=0)
    return np.maximum(squares - explained, 0), np.maximum(explained - overall, 0)


def _simple_spreads(sample: Sample, outcome: Outcome, loss: Array) -> Spreads:
    layout = sample.layout
    by_margin = layout.joint is not None and not layout.covariates
    classes = layout.joint.classes if layout.joint and by_margin else layout.response_classes
    sizes = classes.sum(sample.answered(outcome))
    totals = np.stack([classes.sum(values) for values in sample.values(outcome)])
    responded = sizes.sum(axis=0)
    within, between = sums_of_squares(sample, outcome, sizes, totals)
    pooled = ratio(within, np.maximum(responded - (sizes > 0).sum(axis=0), 0))
    means = np.where(sizes > 0, ratio(totals, sizes), ratio(totals.sum(axis=1), responded)[:, None])
    own = ratio(sizes, responded)

    def spread(shares: Array) -> Array:
        return (shares * (means - (shares * means).sum(axis=1, keepdims=True)) ** 2).sum(
            axis=(0, 1)
        )

    if layout.joint and by_margin:
        # A margin is a sample without bound, nearly all of it nonrespondents.
        theirs = sample.target(layout.joint).totals / sample.total
        missed, from_sample, from_missed = np.ones(1), np.zeros(1), np.zeros(1)
    else:
        sampled = classes.sum(sample.sampled())
        size, absent = sample.total, sample.total - responded
        theirs, missed = ratio(sampled - sizes, absent), absent / size
        from_sample, from_missed = spread(sampled / size) / size, ratio(spread(theirs), absent)
    mismatch = pooled * ratio((theirs - own) ** 2, sizes).sum(axis=0)
    return Spreads(
        unweighted=ratio(within + between, responded * (responded - 1)),
        weighted=ratio((1 + loss) * pooled, responded) + from_sample,
        difference=missed**2 * (from_missed + ratio(spread(own), responded) + mismatch),
    )
