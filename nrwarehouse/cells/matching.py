"""Pairs a survey's values with a margin's levels: by value, and never by position."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from nrwarehouse.methods.arrays import Codes, Labels
from nrwarehouse.methods.classes import UNKNOWN

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)", re.ASCII)


@dataclass(frozen=True)
class Pairing:
    """The classes that the two sides share. What matches nothing is UNKNOWN."""

    labels: Labels
    of_values: Codes
    """The class of each of the survey's values."""
    of_levels: Codes
    """The class of each of the margin's levels."""


def code(text: str) -> str:
    """What is left of a label without its case, outer spaces and way of writing a number."""
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    return f"{Decimal(text).normalize() + 0:f}" if _NUMBER.fullmatch(text) else text


def pair(values: Sequence[str], levels: Sequence[str]) -> Pairing:
    # Levels that differ only in case, or as 01 and 1 do, can be told apart only as written.
    distinct = len({code(level) for level in levels}) == len(levels)
    key: Callable[[str], str] = code if distinct else str
    places = {key(level): place for place, level in enumerate(levels)}
    of_values = np.array([places.get(key(value), UNKNOWN) for value in values], np.intp)
    return Pairing(np.array(levels, object), of_values, np.arange(len(levels)))
