"""What a method is given: the cells, their sums in each replicate, and the targets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from nrwarehouse.formula import Term, columns_of
from nrwarehouse.methods.arrays import Array
from nrwarehouse.methods.classes import Classes, cross


@dataclass(frozen=True)
class Outcome:
    name: str
    kind: Literal["numeric", "binary", "text"]
    categories: tuple[str | None, ...] = (None,)
    centre: float = 0.0
    """Squares are taken about this value, so that large values keep their digits."""
    complete: bool = True
    """Whether every respondent has a value."""
    stored: tuple[str, ...] = ()
    """The categories as the survey holds them."""


class Measure(NamedTuple):
    """A sum over a cell's units of: multiplier × weight ** power × something.

    That something is 1 for `respondents`, `nonrespondents` and those who `answered` the outcome;
    y, or the indicator of a category, for `values`; and (y − centre)² for `squares`.
    """

    of: Literal["respondents", "nonrespondents", "answered", "values", "squares"]
    power: int = 1
    outcome: str | None = None
    category: int = 0

    @classmethod
    def answered(cls, outcome: Outcome, power: int = 1) -> "Measure":
        if outcome.complete:
            return cls("respondents", power)
        return cls("answered", power, outcome.name)

    @classmethod
    def values(cls, outcome: Outcome, power: int = 1) -> list["Measure"]:
        return [cls("values", power, outcome.name, k) for k in range(len(outcome.categories))]


@dataclass(frozen=True)
class Margin:
    """A Z term, with the population's share of each level."""

    classes: Classes
    shares: Array
    """(L, 1), or (L, B) where the margin differs between replicates."""
    open_level: bool = False
    """Whether its last level holds the respondents with no value, who keep their own share."""


class Target(NamedTuple):
    classes: Classes
    totals: Array
    """(L, B)"""


@dataclass(frozen=True)
class Layout:
    """All that is the same in every replicate."""

    cells: int
    columns: Mapping[str, Classes]
    """A Z column has the levels of its margin."""
    numbers: Mapping[str, Array] = field(default_factory=dict)
    """(C,) the survey's own values of each numeric column, or NaN."""
    covariates: tuple[Term, ...] = ()
    post_stratifiers: tuple[Term, ...] = ()
    margins: tuple[Margin, ...] = ()
    """One for each post-stratifier."""
    joint: Margin | None = None
    """The margin of all the Z columns together, if a method needs it."""
    population: float | None = None
    """N, if a margin holds counts."""
    _crosses: dict[tuple[str, ...], Classes] = field(default_factory=dict, repr=False)

    def classes(self, columns: Sequence[str]) -> Classes:
        key = tuple(columns)
        if key not in self._crosses:
            self._crosses[key] = cross([self.columns[name] for name in key], self.cells)
        return self._crosses[key]

    @property
    def response_classes(self) -> Classes:
        """The full cross of the X terms."""
        return self.classes(columns_of(self.covariates))


@dataclass(frozen=True)
class Sample:
    """A block of replicates. Callers must not change the arrays that it returns."""

    layout: Layout
    sums: Callable[[Measure], Array]
    """(C, B) for each measure."""
    total: Array
    """(B,) W, the whole sample's sum of weights."""

    @classmethod
    def of(cls, layout: Layout, sums: Callable[[Measure], Array]) -> "Sample":
        total = sums(Measure("respondents")).sum(0) + sums(Measure("nonrespondents")).sum(0)
        return cls(layout, sums, total)

    def respondents(self, power: int = 1) -> Array:
        return self.sums(Measure("respondents", power))

    def nonrespondents(self, power: int = 1) -> Array:
        return self.sums(Measure("nonrespondents", power))

    def sampled(self, power: int = 1) -> Array:
        return self.respondents(power) + self.nonrespondents(power)

    def answered(self, outcome: Outcome, power: int = 1) -> Array:
        return self.sums(Measure.answered(outcome, power))

    def values(self, outcome: Outcome, power: int = 1) -> Array:
        """(K, C, B)"""
        return np.stack([self.sums(measure) for measure in Measure.values(outcome, power)])

    def squares(self, outcome: Outcome, power: int = 1) -> Array:
        return self.sums(Measure("squares", power, outcome.name))

    def target(self, margin: Margin) -> Target:
        totals = margin.shares * self.total
        if margin.open_level:
            own = margin.classes.sum(self.respondents())[-1] / self.respondents().sum(axis=0)
            totals = np.concatenate([totals[:-1] * (1 - own), [own * self.total]])
        return Target(margin.classes, totals)

    def covariate_targets(self, by_cell: Array) -> list[Target]:
        """The sums of `by_cell` at the levels of each X term."""
        terms = [self.layout.classes(term.columns) for term in self.layout.covariates]
        return [Target(classes, classes.sum(by_cell)) for classes in terms]

    def targets(self) -> list[Target]:
        """The targets of the X terms, then of the Z terms."""
        own = self.covariate_targets(self.sampled()) if self.layout.covariates else []
        return own + [self.target(margin) for margin in self.layout.margins]

    def after(self, mass: Array) -> "Sample":
        """The sample as the next step of a chain sees it: `mass` as its weights, and no X terms."""

        def sums(measure: Measure) -> Array:
            if measure == Measure("respondents"):
                return mass
            return np.zeros_like(mass) if measure.of == "nonrespondents" else self.sums(measure)

        return Sample(replace(self.layout, covariates=()), sums, self.total)
