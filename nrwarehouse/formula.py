"""Terms (`age:sex`, `linear(income)`) and model formulas (`a*b + c`)."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from nrwarehouse.errors import Faults, NrwError, find_name

_TOKEN = re.compile(r'\s*("(?:[^"]|"")*"|`[^`]*`|[+*:()|~]|[^+*:()|~"`]+|["`])')
_OPERATORS = frozenset('+*:()|~"`')


@dataclass(frozen=True)
class Factor:
    column: str
    linear: bool = False

    def __str__(self) -> str:
        return f"linear({self.column})" if self.linear else self.column


@dataclass(frozen=True)
class Term:
    """A cross of factors. With none it is the intercept."""

    factors: tuple[Factor, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(factor.column for factor in self.factors)

    @property
    def linear(self) -> bool:
        return any(factor.linear for factor in self.factors)

    @property
    def level_columns(self) -> tuple[str, ...]:
        """The columns that it takes by level, and not as numbers."""
        return tuple(factor.column for factor in self.factors if not factor.linear)

    def written(self) -> str:
        """As it can be read back, with quotes around any name that needs them."""
        quoted = [
            replace(f, column='"' + f.column.replace('"', '""') + '"')
            if _OPERATORS & set(f.column)
            else f
            for f in self.factors
        ]
        return str(Term(tuple(quoted)))

    def crossed(self, other: "Term") -> "Term":
        return Term(tuple(dict.fromkeys(self.factors + other.factors)))

    def __str__(self) -> str:
        return ":".join(map(str, self.factors)) or "1"


@dataclass(frozen=True)
class Formula:
    """A model's terms. It always has an intercept, which is not listed."""

    terms: tuple[Term, ...] = ()
    random: tuple[Term, ...] = ()
    """The terms whose levels have random intercepts."""

    @property
    def columns(self) -> tuple[str, ...]:
        return columns_of(self.terms + self.random)

    def __str__(self) -> str:
        return " + ".join([*map(str, self.terms), *(f"(1|{term})" for term in self.random)]) or "1"


def columns_of(terms: Sequence[Term]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(column for term in terms for column in term.columns))


def distinct(terms: Sequence[Term]) -> tuple[Term, ...]:
    """The terms without the intercept or repeats; a:b repeats b:a."""
    seen: dict[frozenset[Factor], Term] = {}
    for term in terms:
        seen.setdefault(frozenset(term.factors), term)
    return tuple(term for term in seen.values() if term.factors)


def parse_formula(text: str, columns: Sequence[str], random: bool = False) -> Formula:
    # A column's whole name needs no quotes, whatever it holds.
    if text in columns and text != "1":
        return Formula((Term((Factor(text),)),))
    formula = _Parser(text, columns).formula()
    if formula.random and not random:
        raise NrwError(f"'{text}' has a random intercept, which only --outcome-model can have.")
    if any(term.linear for term in formula.random):
        raise NrwError(f"A random intercept needs levels, so '{text}' cannot have linear() in it.")
    return formula


def parse_term(text: str, columns: Sequence[str]) -> Term:
    if text in columns:
        return Term((Factor(text),))
    terms = parse_formula(text, columns).terms
    if len(terms) != 1:
        raise NrwError(
            f"'{text}' is not one term. A term is a column, a cross (age:sex) or linear(column); "
            "repeat the option for more."
        )
    return terms[0]


class _Parser:
    """Recursive descent over R's grammar: `:` binds before `*`, and `*` before `+`."""

    def __init__(self, text: str, columns: Sequence[str]) -> None:
        self.text, self.columns, self.faults = text, columns, Faults()
        self.random: list[Term] = []
        self.tokens = [token.strip() for token in _TOKEN.findall(text.strip())][::-1]

    def formula(self) -> Formula:
        terms = self._sum()
        if self.tokens:
            raise self._unexpected()
        self.faults.raise_if_any()
        return Formula(distinct(terms), distinct(self.random))

    def _sum(self) -> list[Term]:
        terms = self._product()
        while self._take("+"):
            terms += self._product()
        return terms

    def _product(self) -> list[Term]:
        terms = self._cross()
        while self._take("*"):
            right = self._fixed(terms, self._cross())
            terms = [*terms, *right, *(a.crossed(b) for a in terms for b in right)]
        return terms

    def _cross(self) -> list[Term]:
        terms = self._atom()
        while self._take(":"):
            right = self._fixed(terms, self._atom())
            terms = [a.crossed(b) for a in terms for b in right]
        return terms

    def _atom(self) -> list[Term]:
        terms: list[Term] = []
        if self.tokens[-3:] == ["|", "1", "("]:
            del self.tokens[-3:]
            self.random += self._cross()
        elif self._take("("):
            terms = self._sum()
        elif self._take("1"):
            return [Term()]
        elif self.tokens[-2:] == ["(", "linear"]:
            del self.tokens[-2:]
            terms = [Term((Factor(self._column(), linear=True),))]
        else:
            return [Term((Factor(self._column()),))]
        if not self._take(")"):
            raise self._unexpected()
        return terms

    def _fixed(self, left: list[Term], right: list[Term]) -> list[Term]:
        if not (left and right):
            raise NrwError(f"In '{self.text}', a random intercept must be added on with +.")
        return right

    def _column(self) -> str:
        if not self.tokens or self.tokens[-1] in _OPERATORS:
            raise self._unexpected()
        name = self.tokens.pop()
        if name[0] in '"`':
            name = name[1:-1].replace('""', '"') if name[0] == '"' else name[1:-1]
        with self.faults.collecting():
            name = find_name(name, self.columns, "The survey has no column")
        return name

    def _take(self, token: str) -> bool:
        found = self.tokens[-1:] == [token]
        if found:
            self.tokens.pop()
        return found

    def _unexpected(self) -> NrwError:
        found = f"'{self.tokens[-1]}'" if self.tokens else "the end"
        return NrwError(
            f"Cannot read '{self.text}' at {found}. Join columns with +, * or :, as in "
            "'a*b + linear(c)', and put \"double quotes\" around a name that holds such signs."
        )
