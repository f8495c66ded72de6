"""What a method is told, what it returns, and how it reports on its work."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nrwarehouse.errors import NrwError
from nrwarehouse.formula import Formula
from nrwarehouse.methods.arrays import Array, Mask


@dataclass(frozen=True)
class Settings:
    outcome_model: Formula | None = None
    fit_power: int = 1
    """Rates and models count a unit as weight ** fit_power."""


@dataclass(frozen=True)
class Fit:
    mass: Array
    """(C, B) how much of the population lies in each cell."""
    observed: Array | None = None
    """(C, B) the share of the mass that keeps its respondents' mean under an outcome model."""


class Trace:
    """A method's account of one block of replicates.

    For the full sample (`strict`) a failure is a refusal, and warnings and figures are kept.
    Otherwise a failure only marks its replicate.
    """

    def __init__(self, replicates: int, strict: bool = False) -> None:
        self.strict = strict
        self.failed: Mask = np.zeros(replicates, bool)
        self.warnings: list[str] = []
        self.figures: dict[str, float] = {}

    def fail(self, failed: Mask, explain: Callable[[], str]) -> None:
        """`failed` is (B,). `explain` is called only for the full sample, where B is 1."""
        if self.strict and failed.any():
            raise NrwError(explain())
        self.failed |= failed

    def warn(self, applies: Mask, explain: Callable[[], str]) -> None:
        if self.strict and applies.any():
            self.warnings.append(explain())

    def count(self, name: str, amount: float) -> None:
        self.figures[name] = self.figures.get(name, 0) + amount
