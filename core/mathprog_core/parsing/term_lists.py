"""A short cut through constraints that are written out term by term, as programs write them.

    s.t. c17: 3*x[4] - cost[17]*x[17] + (y - z)/4 >= 1;

Such a statement goes straight to lists of coefficients and members. A tree with three nodes for
each term would take five times as long, so it is parsed only if something asks for it. Anything
irregular, and so every fault, is left to the ordinary parser.
"""

import sys
from collections.abc import Mapping
from typing import TypeAlias

from mathprog_core.errors import ModelError
from mathprog_core.parsing.lexer import is_number, is_string, number_value, string_value
from mathprog_core.syntax.statements import Parameter, ParameterUse, TermList, Variable

_SIGNS = {"+": 1.0, "-": -1.0}
_RELATIONS = {"<=": "<=", ">=": ">=", "=": "=", "==": "="}
_SCALING = ("*", "/")
_DEEPEST = 4  # pairs of parentheses

_Key: TypeAlias = tuple[float | str, ...]
_Terms: TypeAlias = tuple[list[float], list[Variable], list[_Key], list[ParameterUse]]
_Statement: TypeAlias = tuple[TermList, str, int]  # with its relation or sense, and its `;`


class _Irregular(Exception):
    """The statement is no plain list of terms."""


class _Numbers(dict[str, float]):
    """The values of the tokens that are numbers. A model repeats most of them."""

    def __missing__(self, token: str) -> float:
        if not is_number(token):
            raise _Irregular
        value = self[token] = number_value(token)
        return value


class TermListReader:
    """Reads term lists from one model's tokens. `names` are those in the parser's scope."""

    def __init__(self, tokens: list[str], names: Mapping[str, object]) -> None:
        self._tokens, self._names, self._numbers = tokens, names, _Numbers()

    def read(self, at: int, sense: str) -> _Statement | None:
        """The term list that begins at this token, if one does. An objective has a `sense`."""
        try:
            return self._statement(at, sense)
        except (_Irregular, ModelError):
            return None

    def _statement(self, at: int, sense: str) -> _Statement:
        tokens = self._tokens
        terms: _Terms = [], [], [], []
        coefficients, _, _, uses = terms
        at, first = self._sum(at, terms)
        left_count, left_uses = len(coefficients), len(uses)
        if sense and tokens[at] == ";":
            return TermList(*terms, left_count, first, ()), sense, at
        relation = _RELATIONS.get(tokens[at])
        if sense or not relation:
            raise _Irregular
        at, second = self._sum(at + 1, terms)
        count = len(coefficients)
        if tokens[at] == ";":
            if count > left_count:
                coefficients[left_count:] = [-each for each in coefficients[left_count:]]
            if uses:
                if sum(use.term is None for use in uses) > 1:
                    raise _Irregular
                uses[left_uses:] = [use._replace(factor=-use.factor) for use in uses[left_uses:]]
            return TermList(*terms, left_count, first - second, ()), relation, at
        if left_count or relation == "=" or tokens[at] != relation:
            raise _Irregular
        at, third = self._sum(at + 1, terms)
        if tokens[at] != ";" or len(coefficients) > count or any(x.term is None for x in uses):
            raise _Irregular
        ends = (first, third) if relation == "<=" else (third, first)
        return TermList(*terms, count, second, ends), relation, at

    def _sum(self, at: int, terms: _Terms, depth: int = 0) -> tuple[int, float]:
        """Append a sum's terms. Returns the place after it, and its constant."""
        tokens, names, numbers = self._tokens, self._names, self._numbers
        coefficients, variables, subscripts, uses = terms
        constant, constant_count, sign, first_use = 0.0, 0, 1.0, len(uses)
        while True:
            if tokens[at] in _SIGNS:
                sign *= _SIGNS[tokens[at]]
                at += 1
            # Nearly every term is `x` or `3*x`, and is read here without a call.
            start, factor, variable = at, sign, names.get(token := tokens[at])
            if variable is None and token != "(":
                factor *= numbers[token]
                if tokens[at + 1] == "*":
                    variable = names.get(tokens[at := at + 2])
            key: _Key = ()
            if type(variable) is Variable:
                at += 1
                if variable.domain:
                    at, key = self._subscripts(at, len(variable.domain.dummies))
            if type(variable) is Variable and tokens[at] not in _SCALING:
                coefficients.append(factor)
                variables.append(variable)
                subscripts.append(key)
            else:
                at, addend = self._product(start, sign, terms, depth)
                if addend is not None:
                    constant += addend
                    constant_count += 1
            if tokens[at] not in _SIGNS:
                break
            sign = _SIGNS[tokens[at]]
            at += 1
        # A parameter is added last, which in a longer sum could round differently.
        if constant_count > 1 and any(use.term is None for use in uses[first_use:]):
            raise _Irregular
        return at, constant

    def _product(self, at: int, sign: float, terms: _Terms, depth: int) -> tuple[int, float | None]:
        """Append the terms of `x/4`, `2*(x - y)` or `cost[3]*x`. Returns its constant, if any.

        As in a tree, the numbers before the variables are multiplied out first.
        """
        tokens, (coefficients, _, _, uses) = self._tokens, terms
        first, first_use = len(coefficients), len(uses)
        operator, number, number_count = "*", sign, 0
        constant: float | None = None
        while True:
            count, use_count = len(coefficients), len(uses)
            has_variables = count > first
            at, value = self._operand(at, terms, depth)
            if len(coefficients) > count:
                if has_variables or operator == "/":
                    raise _Irregular
                constant = _scale(terms, first, value, number)
            elif len(uses) > use_count:
                if operator == "/":
                    raise _Irregular
            else:
                assert value is not None
                number_count += 1
                if has_variables:
                    constant = _scale(terms, first, constant, _applied(operator, 1.0, value))
                elif operator == "/" and len(uses) > first_use:
                    raise _Irregular
                else:
                    number = _applied(operator, number, value)
            if (operator := tokens[at]) not in _SCALING:
                break
            at += 1
        has_variables = len(coefficients) > first
        if len(uses) == first_use:
            return at, constant if has_variables else number
        # A parameter is multiplied in last, so it may meet only one number.
        if depth or len(uses) > first_use + 1 or number_count > 1:
            raise _Irregular
        if not has_variables:
            uses[-1] = uses[-1]._replace(factor=number)
            return at, 0.0
        if len(coefficients) > first + 1 or constant is not None:
            raise _Irregular
        uses[-1] = uses[-1]._replace(term=first)
        return at, None

    def _operand(self, at: int, terms: _Terms, depth: int) -> tuple[int, float | None]:
        """Append a member or a sum in parentheses. Returns the sum's constant, or a number."""
        token, (coefficients, variables, subscripts, uses) = self._tokens[at], terms
        if token == "(" and depth < _DEEPEST:
            at, constant = self._sum(at + 1, terms, depth + 1)
            if self._tokens[at] != ")":
                raise _Irregular
            return at + 1, _applied("*", 1.0, constant)
        named = self._names.get(token)
        if named is None:
            return at + 1, self._numbers[token]
        if not isinstance(named, Variable | Parameter) or named.kind == "symbolic":
            raise _Irregular
        at, key = self._subscripts(at + 1, named.subscript_count) if named.domain else (at + 1, ())
        if isinstance(named, Parameter):
            uses.append(ParameterUse(named, key, None))
        else:
            coefficients.append(1.0)
            variables.append(named)
            subscripts.append(key)
        return at, None

    def _subscripts(self, at: int, count: int) -> tuple[int, _Key]:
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


def _applied(operator: str, left: float, right: float) -> float:
    """A product or quotient, unless it is one that may be a fault."""
    if operator == "/" and not right:
        raise _Irregular
    value = left * right if operator == "*" else left / right
    if value and not sys.float_info.min <= abs(value) <= sys.float_info.max:
        raise _Irregular
    return value


def _scale(terms: _Terms, first: int, constant: float | None, factor: float) -> float | None:
    """Multiply the terms from `first` on, and return their constant times the same."""
    coefficients, variables, subscripts, _ = terms
    count = len(coefficients) - first
    if count > 1 and len(set(zip(variables[first:], subscripts[first:], strict=True))) < count:
        raise _Irregular  # a tree merges such terms before it scales them
    coefficients[first:] = [each * factor for each in coefficients[first:]]
    return None if constant is None else constant * factor
