"""A short cut through constraints that are written out term by term, as programs write them.

    s.t. c17: 3*x[4] - 2.5*x[17] + y >= 1;

Such a statement goes straight to lists of coefficients and members. A tree with three nodes for
each term would take five times as long, so it is parsed only if something asks for it. Anything
irregular, and so every fault, is left to the ordinary parser.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from mathprog_core.parsing.lexer import is_number, is_string, string_value
from mathprog_core.syntax.expressions import Expression
from mathprog_core.syntax.statements import TermList, Variable

_SIGNS = {"+": 1.0, "-": -1.0}
_RELATIONS = {"<=": "<=", ">=": ">=", "=": "=", "==": "="}


class _Irregular(Exception):
    """The statement is no plain list of terms."""


class Reading(NamedTuple):
    """A statement's terms, its relation if it has one, its number of sides, and its `;`."""

    terms: TermList
    relation: str
    side_count: int
    last: int


class DeferredOperands(Sequence[Expression]):
    """A constraint's sides as trees, which are parsed when one is first asked for."""

    def __init__(self, count: int, parse: Callable[[], Sequence[Expression]]) -> None:
        self._count, self._parse = count, parse

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return self._operands[index]

    @cached_property
    def _operands(self) -> Sequence[Expression]:
        return self._parse()


class _Numbers(dict[str, float]):
    """The values of the tokens that are ordinary numbers. A model repeats most of them."""

    def __missing__(self, token: str) -> float:
        try:
            value = float(token) if is_number(token) and "_" not in token else -1.0
        except ValueError:
            raise _Irregular from None
        if value and not sys.float_info.min <= value <= sys.float_info.max:
            raise _Irregular
        self[token] = value
        return value


class TermListReader:
    """Reads term lists from one model's tokens. `names` are those in the parser's scope."""

    def __init__(self, tokens: list[str], names: Mapping[str, object]) -> None:
        self._tokens, self._names, self._numbers = tokens, names, _Numbers()

    def read(self, at: int, *, is_objective: bool) -> Reading | None:
        """The statement whose formula begins at this token, if it is a term list."""
        try:
            return self._statement(at, is_objective)
        except _Irregular:
            return None

    def _statement(self, at: int, is_objective: bool) -> Reading:
        tokens = self._tokens
        terms: tuple[list[float], list[Variable], list[tuple[float | str, ...]]] = [], [], []
        coefficients = terms[0]
        at, first = self._side(at, *terms)
        left_count = len(coefficients)
        if is_objective and tokens[at] == ";":
            return Reading(TermList(*terms, left_count, first, ()), "", 1, at)
        relation = _RELATIONS.get(tokens[at])
        if is_objective or not relation:
            raise _Irregular
        at, second = self._side(at + 1, *terms)
        count = len(coefficients)
        if tokens[at] == ";":
            if count > left_count:
                coefficients[left_count:] = [-each for each in coefficients[left_count:]]
            return Reading(TermList(*terms, left_count, first - second, ()), relation, 2, at)
        if left_count or relation == "=" or tokens[at] != relation:
            raise _Irregular
        at, third = self._side(at + 1, *terms)
        if tokens[at] != ";" or len(coefficients) > count:
            raise _Irregular
        ends = (first, third) if relation == "<=" else (third, first)
        return Reading(TermList(*terms, count, second, ends), relation, 3, at)

    def _side(
        self,
        at: int,
        coefficients: list[float],
        variables: list[Variable],
        subscripts: list[tuple[float | str, ...]],
    ) -> tuple[int, float]:
        """Append a sum's terms. Returns the place after it, and its constant."""
        tokens, names, numbers = self._tokens, self._names, self._numbers
        constant, factor = 0.0, 1.0
        while True:
            token = tokens[at]
            if token in _SIGNS:
                factor *= _SIGNS[token]
                token = tokens[at := at + 1]
            variable = names.get(token)
            if variable is None:
                at, value = self._in_parentheses(at) if token == "(" else (at + 1, numbers[token])
                factor *= value
                if tokens[at] == "*":
                    variable = names.get(tokens[at := at + 1], token)
            if variable is None:
                constant += factor
            elif type(variable) is not Variable:
                raise _Irregular
            else:
                at += 1
                key: tuple[float | str, ...] = ()
                if variable.domain:
                    at, key = self._subscripts(at, len(variable.domain.dummies))
                if tokens[at] == "*" and factor in (1, -1):
                    factor *= numbers[tokens[at + 1]]
                    at += 2
                coefficients.append(factor)
                variables.append(variable)
                subscripts.append(key)
            if tokens[at] not in _SIGNS:
                return at, constant
            factor = _SIGNS[tokens[at]]
            at += 1

    def _in_parentheses(self, at: int) -> tuple[int, float]:
        """A number such as `(-3)`."""
        tokens = self._tokens
        sign = _SIGNS.get(tokens[at + 1])
        at += 2 if sign else 1
        value = self._numbers[tokens[at]]
        if tokens[at + 1] != ")":
            raise _Irregular
        return at + 2, value * (sign or 1.0)

    def _subscripts(self, at: int, count: int) -> tuple[int, tuple[float | str, ...]]:
        tokens, numbers = self._tokens, self._numbers
        key: list[float | str] = []
        for opening in "[" + "," * (count - 1):
            if tokens[at] != opening:
                raise _Irregular
            token = tokens[at + 1]
            key.append(
                string_value(token) if token[:1] in "'\"" and is_string(token) else numbers[token]
            )
            at += 2
        if tokens[at] != "]":
            raise _Irregular
        return at + 1, tuple(key)
