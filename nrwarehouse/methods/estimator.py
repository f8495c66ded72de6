"""A method or a chain of methods, from the cells' sums to an outcome's mean."""

from dataclasses import dataclass, replace

import numpy as np

from nrwarehouse.errors import NrwError, find_name, listed
from nrwarehouse.formula import Factor, Formula, Term, columns_of
from nrwarehouse.methods.arrays import Array, ratio
from nrwarehouse.methods.fit import Fit, Settings, Trace
from nrwarehouse.methods.outcome_model import predict_means
from nrwarehouse.methods.registry import METHODS, Method
from nrwarehouse.methods.sample import Layout, Measure, Outcome, Sample


@dataclass(frozen=True)
class Population:
    """The fitted population of one outcome: weighted respondents, and mass with predicted y."""

    factor: Array
    """(C, B) what multiplies a respondent's base weight."""
    predicted: Array | None = None
    """(C, B)"""
    means: Array | None = None
    """(K, C, B) the outcome model's predictions."""

    def totals(self, sample: Sample, outcome: Outcome) -> tuple[Array, Array]:
        """Each cell's total of y (K, C, B), and the mass (C, B) that it is a total over."""
        values, mass = self.factor * sample.values(outcome), self.factor * sample.answered(outcome)
        if self.predicted is None or self.means is None:
            return values, mass
        return values + self.predicted * self.means, mass + self.predicted

    def mean(self, sample: Sample, outcome: Outcome) -> Array:
        """(K, B); NaN in a replicate where nobody has a value."""
        values, mass = self.totals(sample, outcome)
        return ratio(values.sum(axis=1), mass.sum(axis=0), float("nan"))


@dataclass(frozen=True)
class Estimator:
    name: str
    steps: tuple[Method, ...]
    settings: Settings

    @classmethod
    def named(cls, name: str, settings: Settings) -> "Estimator":
        """`name` is a method, or a chain such as nr+rake."""
        names = [find_name(n.strip(), list(METHODS), "There is no method") for n in name.split("+")]
        steps = tuple(METHODS[step] for step in names)
        if not all(step.follows for step in steps[1:]):
            followers = listed([step for step, method in METHODS.items() if method.follows])
            raise NrwError(
                f"'{name}' is not a chain that can be run. A later step adjusts weights to the "
                f"-z terms, so it must be one of: {followers}."
            )
        if len(steps) > 1 and steps[0].main_effects:
            raise NrwError(f"'{name}' cannot be run: {names[0]} gives no weights. Use pred1.")
        if "outcome_model" not in steps[-1].options:
            settings = replace(settings, outcome_model=None)
        return cls(name, steps, settings)

    def takes(self, option: str) -> bool:
        if option == "fit" and self.settings.outcome_model is not None:
            return True
        steps = self.steps[-1:] if option == "outcome_model" else self.steps
        return any(option in step.options for step in steps)

    @property
    def uses_covariates(self) -> bool:
        return self.steps[0].covariates != "unused"

    @property
    def uses_margins(self) -> bool:
        return any(step.margins != "unused" for step in self.steps)

    @property
    def modelled(self) -> bool:
        return self.steps[-1].main_effects or self.settings.outcome_model is not None

    def outcome_model(self, layout: Layout) -> Formula | None:
        if not self.steps[-1].main_effects:
            return self.settings.outcome_model
        columns = columns_of(layout.covariates + layout.post_stratifiers)
        return Formula(tuple(Term((Factor(column),)) for column in columns))

    def measures(self, outcome: Outcome) -> list[Measure]:
        """The sums that it needs in every replicate."""
        measures = []
        for power in {1, self.settings.fit_power}:
            measures += [Measure("respondents", power), Measure("nonrespondents", power)]
            if power == 1 or self.modelled:
                measures += [Measure.answered(outcome, power), *Measure.values(outcome, power)]
        return measures

    def adjust(self, sample: Sample, trace: Trace) -> Fit:
        *earlier, last = self.steps
        for step in earlier:
            fit = step.adjust(sample, replace(self.settings, outcome_model=None), trace)
            sample = sample.after(fit.mass)
        fit = last.adjust(sample, self.settings, trace)
        if not last.rescaled:
            return fit
        population = sample.layout.population
        size = sample.total if population is None else np.array(population)
        return replace(fit, mass=fit.mass * ratio(size, fit.mass.sum(axis=0)))

    def population(self, sample: Sample, fit: Fit, outcome: Outcome, trace: Trace) -> Population:
        respondents, model = sample.respondents(), self.outcome_model(sample.layout)
        if model is None:
            return Population(ratio(fit.mass, respondents))
        observed = fit.mass * (0.0 if fit.observed is None else fit.observed)
        # Respondents with no value of y take their share of the cell's mass out of the estimate.
        predicted = (fit.mass - observed) * ratio(sample.answered(outcome), respondents, 1.0)
        power = self.settings.fit_power
        means = predict_means(sample, outcome, model, power, predicted > 0, trace)
        return Population(ratio(observed, respondents), predicted, means)
