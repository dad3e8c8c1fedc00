"""Linear expressions over all rows of a frame."""

from typing import NamedTuple

import numpy as np

from mathprog_core.evaluation.analysis import may_cancel, split_product
from mathprog_core.evaluation.arrays import expansion, sets, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.operators import ARITHMETIC
from mathprog_core.limits import MOST_MEMBERS
from mathprog_core.store.arrays import Array, Numbers, Rows, filled, picked, run_offsets, unroll
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax.expressions import Type

_ZERO, _ONE, _MINUS_ONE = np.zeros(1), np.ones(1), -np.ones(1)


class Terms(NamedTuple):
    """Terms of linear forms: for each, its frame row, its variable and its coefficient.

    `rows` ascend, and `variables` are as `VariableNumbering` has them. A single coefficient stands
    for all terms.
    """

    rows: Rows
    variables: Array
    coefficients: Numbers


class Forms(NamedTuple):
    """A linear form for each row of a frame. Terms in the same variable are not merged yet."""

    terms: list[Terms]
    constants: Numbers


def forms(node: e.Expression, frame: Frame) -> Forms:
    if node.type is not Type.LINEAR:
        return Forms([], values.number(node, frame))
    match node:
        case e.Reference():
            variables = filled(values.evaluate_reference(node, frame), frame.size)
            return Forms([Terms(np.arange(frame.size), variables, _ONE)], _ZERO)
        case e.Call():
            operand = forms(node.arguments[0], frame)
            return _scaled(operand, _MINUS_ONE) if node.function == "-" else operand
        case e.Conditional():
            result = Forms([], np.zeros(frame.size))
            for branch, inner in values.branches(node, frame):
                if inner is frame:
                    return forms(branch, frame)
                _accumulate(result, forms(branch, inner), inner.rows(frame))
            return result
        case e.Iterated():
            return _sum(node, frame)
    assert isinstance(node, e.Chain)
    if node.operators[0] in "+-":
        return signed_sum(list(zip(("+", *node.operators), node.operands, strict=True)), frame)
    operand_node, steps = split_product(node)
    result = forms(operand_node, frame)
    if len(result.terms) > 1 and may_cancel(operand_node):
        result.terms[:] = [merged(result.terms)]
    for operator, factor_node in steps:
        factors = values.number(factor_node, frame)
        if operator == "/":
            factors = values.apply(ARITHMETIC["/"], [_ONE, factors], node, frame)
        result = _scaled(result, factors)
    return result


def _sum(node: e.Iterated, frame: Frame) -> Forms:
    """A sum that mentions few of the frame's dummies is built on their projection, and copied.

    In `s.t. c{i in I, t in T}: x[i,t] <= sum{j in J} y[j,t]`, it is built once for each t.
    """
    if projection := values.projection(node, frame):
        small, back = projection
        distinct = _sum(node, small)
        rows, variables, coefficients = merged(distinct.terms)
        counts = np.bincount(rows, minlength=small.size)
        sets.refuse_if_large(counts[back].sum() * frame.scale, node.domain.span)
        owners, places = unroll(run_offsets(counts)[back], counts[back])
        terms = [Terms(owners, variables[places], coefficients[places])] if len(owners) else []
        return Forms(terms, distinct.constants[back])
    result = Forms([], np.zeros(frame.size))
    domain, integrand = frame.engine.guarded(node)
    for inner in expansion.expand(domain, frame, MOST_MEMBERS):
        _accumulate(result, forms(integrand, inner), inner.rows(frame))
    return result


def signed_sum(operands: list[tuple[str, e.Expression]], frame: Frame) -> Forms:
    terms: list[Terms] = []
    constants = _ZERO
    for sign, operand in operands:
        part = forms(operand, frame)
        part = _scaled(part, _MINUS_ONE) if sign == "-" else part
        terms += part.terms
        constants = constants + part.constants
    return Forms(terms, constants)


def _scaled(operand: Forms, factors: Numbers) -> Forms:
    scaled = []
    has_zeros = not factors.all()
    for rows, variables, coefficients in operand.terms:
        coefficients = coefficients * picked(factors, rows)
        if has_zeros:  # on sparse data most terms end here
            kept = filled(coefficients, len(rows)).nonzero()[0]
            rows, variables, coefficients = rows[kept], variables[kept], picked(coefficients, kept)
        if len(rows):
            scaled.append(Terms(rows, variables, coefficients))
    return Forms(scaled, operand.constants * factors)


def _accumulate(result: Forms, part: Forms, owners: Rows) -> None:
    """Add each of `part`'s forms to the form of its owner."""
    result.terms.extend(Terms(owners[rows], *rest) for rows, *rest in part.terms)
    if part.constants.any():
        np.add.at(result.constants, owners, filled(part.constants, len(owners)))


def merged(pieces: list[Terms]) -> Terms:
    """One term for each row and variable, in that order, and none that is zero.

    Empties `pieces`, so that their memory is free for the merge.
    """
    count = sum(len(piece.rows) for piece in pieces)
    keys: Array = np.empty(count, np.int64)
    coefficients: Numbers = np.empty(count)
    end = count
    while pieces:
        piece = pieces.pop()
        start = end - len(piece.rows)
        np.left_shift(piece.rows, 32, out=keys[start:end], dtype=np.int64)
        keys[start:end] |= piece.variables
        coefficients[start:end] = piece.coefficients
        end = start
    if not (keys[1:] > keys[:-1]).all():
        order = keys.argsort(kind="stable")
        keys = keys[order]
        coefficients = coefficients[order]
        del order
        is_first = np.ones(count, bool)
        np.not_equal(keys[1:], keys[:-1], out=is_first[1:])
        if not is_first.all():
            keys = keys.compress(is_first)
            coefficients = np.bincount(is_first.cumsum() - 1, coefficients)
    if not coefficients.all():
        kept = coefficients.nonzero()[0]
        keys, coefficients = keys[kept], coefficients[kept]
    variables = keys.astype(np.int32)
    keys >>= 32
    return Terms(keys, variables, coefficients)
