"""The one error that the package raises, and help with wording it."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class NrwError(Exception):
    """A refusal. Each of its `problems` says what is wrong, where, and what to try."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n".join([f"{len(self.problems)} problems:", *(f"- {p}" for p in self.problems)])


class Faults:
    """Collects problems, so that one refusal can report them all."""

    def __init__(self) -> None:
        self.problems: list[str] = []

    def add(self, *problems: str) -> None:
        self.problems += [problem for problem in problems if problem not in self.problems]

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note a refusal raised in the block, and carry on after it."""
        try:
            yield
        except NrwError as error:
            self.add(*error.problems)

    def raise_if_any(self) -> None:
        if self.problems:
            raise NrwError(*self.problems)


def counted(count: float, noun: str) -> str:
    """'1 row', '2,000 rows'."""
    plural = noun + ("es" if noun.endswith("s") else "s")
    return f"{count:,.0f} {noun if count == 1 else plural}"


def figure(value: float) -> str:
    """A number rounded for a message."""
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"


def listed(items: Sequence[str], most: int = 12, total: int | None = None) -> str:
    """Join the first `most` of `total` items, and count the rest."""
    rest = (len(items) if total is None else total) - min(len(items), most)
    return ", ".join(items[:most]) + (f" and {rest:,} more" if rest > 0 else "")


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is probably a misspelling of."""
    folded = {option.casefold(): option for option in known}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    return folded[close[0]] if close else None


def find_name(name: str, known: Sequence[str], missing: str, otherwise: str = "") -> str:
    """Return `name` as `known` spells it, or refuse with `missing` and the nearest name."""
    if name in known:
        return name
    alike = [option for option in known if option.casefold() == name.strip().casefold()]
    # A load numbers the second of two headings that differ only in case.
    if len(alike) == 1 and f"{name}_2" in known:
        raise NrwError(f"{missing} '{name}'. Did you mean '{name}_2', or '{alike[0]}'?")
    if len(alike) == 1:
        return alike[0]
    if close := nearest(name, known):
        raise NrwError(f"{missing} '{name}'. Did you mean '{close}'?")
    advice = f"Choose from: {listed(known, 20)}." if known else otherwise
    raise NrwError(f"{missing} '{name}'. {advice}".strip())
