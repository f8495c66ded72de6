"""The weighting estimators of Zangeneh and Little (2022): cc, nr, ps, nrps and rake."""

import numpy as np

from nrwarehouse.methods.arrays import Array, ratio
from nrwarehouse.methods.fit import Fit, Settings, Trace
from nrwarehouse.methods.raking import fill, rake, scale_to
from nrwarehouse.methods.sample import Sample, Target
from nrwarehouse.methods.table_model import starting_table


def complete_cases(sample: Sample, settings: Settings, trace: Trace) -> Fit:
    return Fit(sample.respondents())


def response_classes(sample: Sample, settings: Settings, trace: Trace) -> Fit:
    if settings.outcome_model is None:
        return Fit(_over_response_rates(sample, settings, trace))
    classes = sample.layout.response_classes
    return Fit(fill(sample.respondents(), Target(classes, classes.sum(sample.sampled()))))


def post_stratify(sample: Sample, settings: Settings, trace: Trace) -> Fit:
    if sample.layout.joint is None:
        return Fit(sample.respondents())
    target = sample.target(sample.layout.joint)
    if settings.outcome_model is None:
        return Fit(_scale(sample.respondents(), target, trace))
    return Fit(fill(sample.respondents(), target))


def classes_then_margins(sample: Sample, settings: Settings, trace: Trace) -> Fit:
    mass = sample.respondents()
    if sample.layout.covariates:
        mass = _over_response_rates(sample, settings, trace)
    for margin in sample.layout.margins:
        mass = _scale(mass, sample.target(margin), trace)
    return Fit(mass)


def rake_to_all(sample: Sample, settings: Settings, trace: Trace) -> Fit:
    return Fit(rake(starting_table(sample, settings, trace), sample.targets(), trace))


def _over_response_rates(sample: Sample, settings: Settings, trace: Trace) -> Array:
    classes = sample.layout.response_classes
    sampled = classes.sum(sample.sampled(settings.fit_power))
    responded = classes.sum(sample.respondents(settings.fit_power))
    _require_respondents(responded, Target(classes, sampled), trace)
    return sample.respondents() * classes.spread(ratio(sampled, responded))


def _scale(mass: Array, target: Target, trace: Trace) -> Array:
    _require_respondents(target.classes.sum(mass), target, trace)
    return scale_to(mass, target)


def _require_respondents(responded: Array, target: Target, trace: Trace) -> None:
    empty = (responded == 0) & (target.totals > 0)
    trace.fail(
        empty.any(axis=0),
        lambda: (
            f"{target.classes.describe(np.argmax(empty))} has no respondents with any weight. "
            "Merge it with another level."
        ),
    )
