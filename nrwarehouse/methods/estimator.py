"""A method or a chain of methods, from the cells' sums to a fitted population."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nrwarehouse.errors import NrwError, find_name, listed
from nrwarehouse.formula import Factor, Formula, Term, columns_of
from nrwarehouse.methods.arrays import Array, ratio
from nrwarehouse.methods.fit import Fit, Population, Settings, Trace
from nrwarehouse.methods.outcome_model import predict_means
from nrwarehouse.methods.registry import METHODS, Method
from nrwarehouse.methods.sample import Layout, Measure, Outcome, Sample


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

    @property
    def label(self) -> str:
        return self.name

    def takes(self, option: str) -> bool:
        if option == "fit" and self.settings.outcome_model is not None:
            return True
        steps = self.steps[-1:] if option == "outcome_model" else self.steps
        return any(option in step.options for step in steps)

    def uses(self, role: str, numeric: bool = False) -> bool:
        """Whether it has a use for a term of "covariates" or of "margins"."""
        steps = self.steps[:1] if role == "covariates" else self.steps
        return any(getattr(s, role) != "unused" and (s.numeric or not numeric) for s in steps)

    @property
    def modelled(self) -> bool:
        return self.steps[-1].main_effects or self.settings.outcome_model is not None

    @property
    def by_outcome(self) -> bool:
        """Whether its weights differ from one outcome to the next."""
        predicts = self.takes("classes_by") and self.settings.classes_by != "propensity"
        return predicts or self.steps[0].compares_errors

    @property
    def differentiable(self) -> bool:
        weighted = self.settings.fit_power == 1 or not self.takes("fit")
        return weighted and not self.modelled and all(step.derivative for step in self.steps)

    def outcome_model(self, layout: Layout) -> Formula | None:
        if not self.steps[-1].main_effects:
            return self.settings.outcome_model
        columns = columns_of(layout.covariates + layout.post_stratifiers)
        return Formula(tuple(Term((Factor(column),)) for column in columns))

    def measures(self, outcome: Outcome) -> list[Measure]:
        """The sums that its weights and models need in every replicate."""
        power = self.settings.fit_power
        powers = {1, power, 0 if self.settings.classes else 1}
        measures = [
            Measure(of, p) for p in sorted(powers) for of in ("respondents", "nonrespondents")
        ]
        if self.modelled or self.by_outcome:
            for p in sorted({1, power}):
                measures += [Measure.answered(outcome, p), *Measure.values(outcome, p)]
        if self.steps[0].compares_errors and outcome.kind == "numeric":
            measures.append(Measure("squares", 1, outcome.name))
        return measures

    def adjust(self, sample: Sample, trace: Trace, outcome: Outcome | None = None) -> Fit:
        """Give the `outcome` if the weights are by outcome."""
        *_, (_, _, fit) = self._stages(sample, trace, outcome)
        if not self.steps[-1].rescaled:
            return fit
        return replace(fit, mass=fit.mass * ratio(sample.size, fit.mass.sum(axis=0)))

    def _stages(
        self, sample: Sample, trace: Trace, outcome: Outcome | None
    ) -> Iterator[tuple[Method, Sample, Fit]]:
        settings = replace(self.settings, outcome=outcome)
        for step in self.steps[:-1]:
            fit = step.adjust(sample, replace(settings, outcome_model=None), trace)
            yield step, sample, fit
            sample = sample.after(fit.mass)
        yield self.steps[-1], sample, self.steps[-1].adjust(sample, settings, trace)

    def population(self, sample: Sample, fit: Fit, outcome: Outcome, trace: Trace) -> Population:
        respondents, model = sample.respondents(), self.outcome_model(sample.layout)
        if model is None:
            return Population(fit.factor(sample))
        observed = fit.mass * (0.0 if fit.observed is None else fit.observed)
        # Respondents with no value of y take their share of the cell's mass out of the estimate.
        predicted = (fit.mass - observed) * ratio(sample.answered(outcome), respondents, 1.0)
        power = self.settings.fit_power
        means = predict_means(sample, outcome, model, power, predicted != 0, trace)
        return Population(ratio(observed, respondents), predicted, means)

    def slopes(self, sample: Sample, v: Array) -> tuple[Array, Array]:
        """From slopes in the cells' masses to slopes in their respondents' and others' weights."""
        stages = list(self._stages(sample, Trace(1), None))
        total, others = np.zeros(v.shape[1]), np.zeros_like(v)
        if self.steps[-1].rescaled:
            mass = stages[-1][2].mass
            average = (v * mass).sum(axis=0) / mass.sum()
            v = (v - average) * sample.size / mass.sum()
            total = average * (sample.layout.population is None)
        for step, given, fit in reversed(stages):
            assert step.derivative is not None
            found = step.derivative(given, fit, v)
            v, others, total = found.respondents, found.nonrespondents, total + found.total
        return v + total, others + total
