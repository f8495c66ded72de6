"""Weights and predictors under informative sampling and nonignorable response (Eideh 2019)."""

from dataclasses import replace

import numpy as np

from nrwarehouse.errors import NrwError, figure
from nrwarehouse.methods.arrays import Array, ratio
from nrwarehouse.methods.fit import Fit, Response, Settings, Trace
from nrwarehouse.methods.propensity import class_sums, quantile_classes
from nrwarehouse.methods.response_model import response_weights
from nrwarehouse.methods.sample import Sample


def nmar(sample: Sample, settings: Settings, trace: Trace) -> Fit:
    response = response_weights(sample, settings, trace)
    mass = sample.respondents() * response.weights
    if settings.classes:
        counts = sample.respondents(0)
        scores = base_weights(sample, settings) * response.weights * (counts != 0)
        codes = quantile_classes(scores, counts, settings.classes)
        mass = counts * ratio(class_sums(codes, mass), class_sums(codes, counts))
    return Fit(mass, response=response)


def blup(
    sample: Sample, settings: Settings, trace: Trace, *, informative: bool, ignorable: bool
) -> Fit:
    """The respondents' own total, plus predictions for the nonrespondents and the unsampled."""
    counts, w = sample.respondents(0), base_weights(sample, settings)
    response = (
        Response(np.ones_like(counts)) if ignorable else response_weights(sample, settings, trace)
    )
    responded, sampled = counts.sum(axis=0), sample.sampled(0).sum(axis=0)
    if trace.strict and (sample.size < sampled * (1 - 1e-9) or (informative and w.min() < 1)):
        raise NrwError(
            "Weights must be inverse probabilities of selection. Here the least is "
            f"{figure(w.min())}, and "
            f"the population has {figure(sample.size[0])} units for a sample of "
            f"{figure(sampled[0])}."
        )

    def shared(preference: Array) -> Array:
        # With nothing to choose by, as when every weight is 1, φ alone shares them out.
        total = (counts * preference).sum(axis=0)
        weights = counts * np.where(total > 0, preference, response.weights)
        return weights / weights.sum(axis=0)

    absent = (sampled - responded) * shared(response.weights - 1)
    unsampled = (sample.size - sampled) * shared(response.weights * (w - 1 if informative else 1))
    kind = replace(response, ignorable=ignorable, informative=informative)
    return Fit(counts + absent + unsampled, response=kind)


def base_weights(sample: Sample, settings: Settings) -> Array:
    """(C, 1). The weight is among the cell's columns, so that a replicate does not scale it."""
    if settings.weight is None:
        return np.ones((sample.layout.cells, 1))
    return np.nan_to_num(sample.layout.numbers[settings.weight], nan=1.0)[:, None]
