"""The groups that are resampled: clusters, single units, or random groups of units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrwarehouse.methods.arrays import Array, Codes
from nrwarehouse.methods.classes import Classes


@dataclass(frozen=True)
class Groups:
    strata: Classes
    """Its codes are (G,), in order: a stratum's groups lie together."""
    units: Array
    """(G,)"""
    hashed: bool = False
    """Whether they are random groups, whose sizes are no part of the design."""

    def __len__(self) -> int:
        return len(self.units)

    @cached_property
    def per_stratum(self) -> Codes:
        return np.bincount(self.strata.codes, minlength=len(self.strata))

    @property
    def degrees_of_freedom(self) -> int:
        return len(self) - len(self.strata)

    def keeping_sizes(self, multipliers: Array) -> Array:
        """Rescale (G, B) so that random groups leave each stratum its number of units."""
        if not self.hashed:
            return multipliers
        units = self.units[:, None]
        scale = self.strata.sum(units) / self.strata.sum(units * multipliers)
        return multipliers * self.strata.spread(scale)
