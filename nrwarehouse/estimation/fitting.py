"""Runs every method of a plan on one block of replicates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nrwarehouse.errors import Faults, NrwError
from nrwarehouse.estimation.problem import Problem
from nrwarehouse.methods.arrays import Array
from nrwarehouse.methods.estimator import Estimator, Population
from nrwarehouse.methods.fit import Fit, Trace
from nrwarehouse.methods.sample import Outcome, Sample


@dataclass(frozen=True)
class Fitted:
    """One method's fit of one outcome."""

    estimator: Estimator
    outcome: Outcome
    fit: Fit
    population: Population
    estimates: Array
    """(K, B); NaN where a replicate failed."""
    adjusting: Trace
    modelling: Trace


def fit_all(problem: Problem, sample: Sample, strict: bool = False) -> Iterator[Fitted]:
    """By outcome, then method. The weights are fitted once, and serve every outcome."""
    replicates, faults = len(sample.total), Faults()
    adjusted = []
    for estimator in problem.plan.estimators:
        trace = Trace(replicates, strict)
        try:
            adjusted.append((estimator, estimator.adjust(sample, trace), trace))
        except NrwError as error:
            faults.add(f"{estimator.name}: {error}")
    for outcome in problem.cells.outcomes:
        for estimator, fit, adjusting in adjusted:
            modelling = Trace(replicates, strict)
            try:
                population = estimator.population(sample, fit, outcome, modelling)
                estimates = population.mean(sample, outcome)
                modelling.fail(
                    ~np.isfinite(estimates.sum(axis=0)),
                    lambda name=outcome.name: (  # type: ignore[misc]
                        f"Every respondent with a value of '{name}' has a weight of 0. "
                        "Check the margins' zero counts."
                    ),
                )
            except NrwError as error:
                faults.add(f"{estimator.name}: {error}")
                continue
            estimates[:, adjusting.failed | modelling.failed] = np.nan
            yield Fitted(estimator, outcome, fit, population, estimates, adjusting, modelling)
    faults.raise_if_any()
