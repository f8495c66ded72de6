"""The groups that are resampled: clusters, single units, or random groups of units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrwarehouse.methods.arrays import Array, Codes, Mask
from nrwarehouse.methods.classes import Classes


@dataclass(frozen=True)
class Groups:
    strata: Classes
    """Its codes are (G,), in order: a stratum's groups lie together."""
    units: Array
    """(G,)"""
    fractions: Array
    """(H,) how much of each stratum was sampled; 0 if that is not known."""
    hashed: bool = False
    """Whether they are random groups, whose sizes are no part of the design."""

    def __len__(self) -> int:
        return len(self.units)

    @cached_property
    def per_stratum(self) -> Codes:
        return np.bincount(self.strata.codes, minlength=len(self.strata))

    @property
    def lonely(self) -> Mask:
        """(H,) the strata that add variance, and have only one group to show it."""
        return (self.per_stratum == 1) & (self.fractions < 1)

    @property
    def degrees_of_freedom(self) -> int:
        return len(self) - len(self.strata)

    def with_lonely_certain(self) -> "Groups":
        return replace(self, fractions=np.where(self.lonely, 1.0, self.fractions))

    def with_lonely_collapsed(self) -> "Groups":
        """Two lonely strata in a row make a pair. Any other joins the next, or the one before."""
        lonely, places = self.lonely, np.arange(len(self.strata))
        run = places - np.maximum.accumulate(np.where(lonely, -1, places))
        opens = lonely & (run % 2 == 1)
        joins_previous = np.concatenate([[False], opens[:-1]])
        joins_previous[-1] |= opens[-1] and len(places) > 1
        merged = np.cumsum(~joins_previous) - 1
        strata = Classes(
            self.strata.name, merged[self.strata.codes], self.strata.labels[~joins_previous]
        )
        # The least of the fractions keeps the variance from being understated.
        fractions = np.minimum.reduceat(self.fractions, np.flatnonzero(~joins_previous))
        return replace(self, strata=strata, fractions=fractions)

    def finite(self, multipliers: Array) -> Array:
        """Shrink (G, B) toward 1, so that each stratum's variance is multiplied by 1 − f."""
        if not self.fractions.any():
            return multipliers
        return 1 + np.sqrt(1 - self.fractions)[self.strata.codes, None] * (multipliers - 1)

    def keeping_sizes(self, multipliers: Array) -> Array:
        """Rescale (G, B) so that random groups leave each stratum its number of units."""
        if not self.hashed:
            return multipliers
        units = self.units[:, None]
        scale = self.strata.sum(units) / self.strata.sum(units * multipliers)
        return multipliers * self.strata.spread(scale)

    def deviations(self, scores: Array) -> tuple[Array, Array]:
        """Centre (G, R) within the strata. The variance is Σ scale × deviation², scale (G,)."""
        sizes = self.units[:, None] if self.hashed else np.ones((len(self), 1))
        centred = scores - sizes * self.strata.spread(
            self.strata.sum(scores) / self.strata.sum(sizes)
        )
        count = self.per_stratum
        return centred, (count / np.maximum(count - 1, 1) * (1 - self.fractions))[self.strata.codes]
