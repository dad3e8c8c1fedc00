"""Numeric, symbolic and logical expressions over all rows of a frame.

A result has a value for each row, or a single value that stands for all of them. Only the rows
that glpsol would reach are evaluated, so any failure is a real one.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation import operators
from mathprog_core.evaluation.analysis import RANDOM_FUNCTIONS, walk
from mathprog_core.evaluation.arrays import expansion, sets
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.faults import PastLimit, Undefined, failed_fold, fault
from mathprog_core.evaluation.operators import ARITHMETIC, Operation
from mathprog_core.limits import LONGEST_SEARCH
from mathprog_core.store.arrays import Array, Codes, Mask, Numbers, Objects, Rows, filled, objects
from mathprog_core.store.index import Gathered, IntegerIndex, KeyColumn, mapped, plain
from mathprog_core.store.packing import byte_strings, packed_bytes
from mathprog_core.store.symbols import FIRST_INTERNED, Symbols, plain_text
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax.expressions import Type
from mathprog_core.syntax.statements import Lazy

_DTYPES: dict[Type, Any] = {Type.NUMBER: np.float64, Type.SYMBOL: np.int32, Type.LOGICAL: bool}


def evaluate(node: e.Expression, frame: Frame) -> Array:
    """Numbers, codes or a mask, as the node's type has it."""
    kind = type(node)
    compute = _EVALUATORS[kind]
    engine = frame.engine
    if kind is e.Literal or kind is e.DummyReference:
        return compute(node, frame)
    if frame.size > 1 and (tabulated := frame.tabulated(node, compute)):
        return plain(tabulated)
    if engine.is_random(node) and not frame.variates:
        _draw(engine.analysis.certain_draws(node) or [], frame)
    if kind is e.Iterated:
        is_costly = bool(frame.bindings)
    else:
        is_costly = frame.size >= engine.tuning.projected_rows
        if is_costly and type(node) is e.Reference:  # a plain lookup costs what a projection does
            is_costly = any(type(x) not in (e.DummyReference, e.Literal) for x in node.subscripts)
    if is_costly and not engine.is_random(node):
        if not engine.analysis.free(node):
            return engine.constant(node, compute)  # type: ignore[no-any-return]
        if projected := projection(node, frame):
            small, back = projected
            result = compute(node, small)
            return result if len(result) == 1 else result[back]
    return compute(node, frame)


def _draw(calls: list[e.Call], frame: Frame) -> None:
    """Draw for all these calls at once, row by row, so that they may be evaluated in any order."""
    if calls:
        turns = np.tile(np.arange(len(calls)), frame.size)
        variates = frame.engine.stream.variates([call.function for call in calls], turns)
        frame.variates = dict(zip(calls, variates.reshape(frame.size, -1).T, strict=True))


def projection(node: e.Expression, frame: Frame) -> tuple[Frame, Rows] | None:
    """A smaller frame of just the dummies that the node mentions, and each row's place in it."""
    if frame.size == 1 or frame.engine.is_random(node):
        return None
    return frame.projected(frame.engine.analysis.free(node))


def number(node: e.Expression, frame: Frame) -> Numbers:
    if node.type is not Type.SYMBOL:
        return evaluate(node, frame)
    if type(node) is e.DummyReference and node.dummy in frame.numbers:
        return frame.numbers[node.dummy]
    symbols, column = frame.engine.symbols, key(node, frame)
    numbers = plain(mapped(lambda codes: _numbers_or_nan(symbols, codes), column))
    if (row := first_false(np.isfinite(numbers))) is not None:
        _fail(operators.as_number, [symbols.value(int(plain(column)[row]))], node, frame, row)
    if type(node) is e.DummyReference:
        frame.numbers[node.dummy] = numbers
    return numbers


def _numbers_or_nan(symbols: Symbols, codes: Codes) -> Numbers:
    if codes.max() < FIRST_INTERNED:
        return codes.astype(np.float64)
    distinct, ids = symbols.distinct(codes)
    return np.fromiter(map(operators.number_or_nan, distinct), np.float64, len(distinct))[ids]


def symbol(node: e.Expression, frame: Frame) -> Codes:
    result = evaluate(node, frame)
    return result if node.type is Type.SYMBOL else frame.engine.symbols.encode_numbers(result)


def key(node: e.Expression, frame: Frame) -> KeyColumn:
    """Like `symbol`, but a dummy's codes stay with their set, where they are cheaper to find."""
    if type(node) is e.DummyReference:
        return frame.key(node.dummy)
    tabulated = frame.size > 1 and frame.tabulated(node, symbol)
    return tabulated or symbol(node, frame)


def keys(nodes: Sequence[e.Expression], frame: Frame) -> list[KeyColumn]:
    return [key(node, frame) for node in nodes]


def logical(node: e.Expression, frame: Frame) -> Mask:
    return evaluate(node, frame) if node.type is Type.LOGICAL else number(node, frame) != 0


def typed(node: e.Expression, frame: Frame, wanted: Type) -> Array:
    return symbol(node, frame) if wanted is Type.SYMBOL else number(node, frame)


def texts(node: e.Expression, frame: Frame) -> Objects:
    if type(node) is e.Literal:
        return objects([plain_text(node.value)])
    if node.type is not Type.SYMBOL:
        return objects(list(map("%.15g".__mod__, evaluate(node, frame).tolist())))
    spellings, ids = _spelled(node, frame)
    return objects(spellings)[ids]


def _spelled(node: e.Expression, frame: Frame) -> tuple[list[str], Rows]:
    """The texts that a node has, mostly once each, and each row's place among them."""
    if node.type is not Type.SYMBOL:
        index = IntegerIndex(_as_integers(numbers := evaluate(node, frame)))
        distinct = np.empty(len(index.values))
        distinct[index.ids] = numbers
        return list(map("%.15g".__mod__, distinct.tolist())), index.ids
    column = key(node, frame)
    if isinstance(column, Gathered) and len(column.values) < len(column.rows):
        symbols, ids = frame.engine.symbols.distinct(column.values)
        ids = ids[column.rows]
    else:
        symbols, ids = frame.engine.symbols.distinct(plain(column))
    return list(map(plain_text, symbols)), ids


def _as_integers(numbers: Numbers) -> Array:
    """An integer for each double: its value if all are whole, and else its bits. -0 is not 0."""
    whole = np.minimum(abs(numbers), FIRST_INTERNED).astype(np.int64)
    bits: Array = np.ascontiguousarray(numbers).view(np.int64)
    return np.where(np.signbit(numbers), ~whole, whole) if (whole == abs(numbers)).all() else bits


def _concatenation(node: e.Chain, frame: Frame) -> Codes:
    """`a & '_' & b`. Many short texts are joined and interned as bytes, with no Python string."""
    symbols = frame.engine.symbols
    parts = [_spelled(operand, frame) for operand in node.operands]
    if frame.size >= frame.engine.tuning.projected_rows:
        encoded = [(byte_strings(spellings), ids) for spellings, ids in parts]
        columns = [strings.take(ids) for strings, ids in encoded if strings is not None]
        if len(columns) == len(parts):
            words = packed_bytes(reduce(np.strings.add, columns))
            if words is not None:
                return symbols.load_words(words)
    joined = reduce(np.add, [objects(spellings)[ids] for spellings, ids in parts])
    return symbols.encode_texts(joined.tolist())


def compare(operator: str, left: Array, right: Array, symbols: Symbols) -> Mask:
    """A comparison of numbers, or of symbols by their codes."""
    orders_codes = left.dtype == np.int32 and operator not in ("=", "<>")
    if orders_codes and max(left.max(), right.max()) >= FIRST_INTERNED:
        distinct, ids = symbols.distinct(np.concatenate([left, right]))
        order = list(map(operators.symbol_order, distinct))
        ranks = np.argsort(sorted(range(len(order)), key=order.__getitem__))[ids]
        left, right = ranks[: len(left)], ranks[len(left) :]
    return operators.COMPARISONS[operator](left, right)  # type: ignore[no-any-return]


def first_false(mask: Mask) -> int | None:
    return None if np.count_nonzero(mask) == len(mask) else int(mask.argmin())


def _fail(
    single: Callable[..., Any], arguments: list[Any], node: e.Expression, frame: Frame, row: int
) -> NoReturn:
    try:
        single(*arguments)
    except Undefined as cause:
        raise fault(cause, node.span, frame.environment(row)) from None
    raise fault("this overflows", node.span, frame.environment(row))


def apply(operation: Operation, arguments: list[Array], node: e.Expression, frame: Frame) -> Array:
    if operation.array:
        result = operation.array(*arguments)
        if (row := first_false(np.isfinite(result))) is not None:
            values = [float(argument[row % len(argument)]) for argument in arguments]
            _fail(operation.single, values, node, frame, row)
        return result
    size = max(map(len, arguments), default=1)
    columns = [filled(argument, size).tolist() for argument in arguments]
    results: list[Any] = []
    try:
        # `extend` keeps what it has got so far, which tells the failing row.
        results.extend(map(operation.single, *columns) if columns else [operation.single()])
    except Undefined as cause:
        raise fault(cause, node.span, frame.environment(len(results))) from None
    if node.type is Type.SYMBOL:
        return frame.engine.symbols.encode_texts(results)
    return np.array(results, np.float64)


def _literal(node: e.Literal, frame: Frame) -> Array:
    if node.type is Type.SYMBOL:
        return np.array((frame.engine.symbols.code(node.value),), np.int32)
    return np.array((node.value,))


def evaluate_reference(node: e.Reference, frame: Frame) -> Array:
    store = frame.engine.objects[node.declaration]
    return store.evaluate(node, keys(node.subscripts, frame), frame)


def _call(node: e.Call, frame: Frame) -> Array:
    if node.function == "not":
        return ~logical(node.arguments[0], frame)
    if node.function == "card":
        return sets.family(node.arguments[0], frame).runs()[1].astype(np.float64)
    operation = frame.engine.functions[node.function]
    arguments = [
        texts(argument, frame) if place in operation.texts else number(argument, frame)
        for place, argument in enumerate(node.arguments)
    ]
    if operation.array and node.function in RANDOM_FUNCTIONS:
        if node not in frame.variates:
            _draw([node], frame)
        operation = Operation(operation.single, partial(operation.array, frame.variates.pop(node)))
    return apply(operation, arguments, node, frame)


def _chain(node: e.Chain, frame: Frame) -> Array:
    if node.type is Type.LOGICAL:
        return _decide(node.operands, frame, node.operators[0] == "or")
    if node.type is Type.SYMBOL:
        return _concatenation(node, frame)
    result = number(node.operands[0], frame)
    for operator, operand in zip(node.operators, node.operands[1:], strict=True):
        result = apply(ARITHMETIC[operator], [result, number(operand, frame)], node, frame)
    return result


def _decide(conditions: Sequence[e.Expression], frame: Frame, decisive: bool) -> Mask:
    """`or` (when true is decisive) or `and`: each condition sees only the undecided rows."""
    undecided = frame
    for condition in conditions:
        holds = logical(condition, undecided)
        undecided = undecided.where(~holds if decisive else holds)
        if not undecided.size:
            return np.array((decisive,))
    if undecided is frame:
        return np.array((not decisive,))
    result = np.full(frame.size, decisive)
    result[undecided.rows(frame)] = not decisive
    return result


def _comparison(node: e.Comparison, frame: Frame) -> Mask:
    kind = Type.NUMBER if node.left.type is node.right.type is Type.NUMBER else Type.SYMBOL
    left, right = typed(node.left, frame, kind), typed(node.right, frame, kind)
    return compare(node.operator, left, right, frame.engine.symbols)


def branches(node: e.Conditional, frame: Frame) -> list[tuple[e.Expression, Frame]]:
    """Each branch that some rows take, with those rows."""
    holds = logical(node.condition, frame)
    taken = [(node.then, frame.where(holds))]
    if node.otherwise and taken[0][1] is not frame:
        taken.append((node.otherwise, frame.where(~holds)))
    return [(branch, rows) for branch, rows in taken if rows.size]


def _conditional(node: e.Conditional, frame: Frame) -> Array:
    taken = branches(node, frame)
    result = np.zeros(frame.size if taken else 1, _DTYPES[node.type])
    for branch, rows in taken:
        values = typed(branch, rows, node.type)
        if rows is frame:
            return values
        result[rows.rows(frame)] = values
    return result


def _iterated(node: e.Iterated, frame: Frame) -> Array:
    if node.type is Type.LOGICAL:
        return _quantified(node, frame)
    _, fold, start = operators.FOLDS[node.operator]
    result, is_extreme = np.full(frame.size, start), node.operator in ("min", "max")
    domain, integrand = frame.engine.guarded(node)
    for inner in expansion.expand(domain, frame):
        rows, terms = inner.rows(frame), filled(number(integrand, inner), inner.size)
        if is_extreme and len(zeros := np.flatnonzero(terms == 0)):  # of 0 and -0, the first wins
            first = zeros[np.unique(rows[zeros], return_index=True)[1]]
            kept = np.append(np.flatnonzero(terms != 0), first[result[rows[first]] != 0])
            rows, terms = rows[kept], terms[kept]
        fold.at(result, rows, terms)  # in row order, as glpsol does, so sums round alike
    if (row := first_false(np.isfinite(result))) is not None:
        raise fault(failed_fold(node.operator), node.span, frame.environment(row))
    return result


def _quantified(node: e.Iterated, frame: Frame) -> Mask:
    """glpsol stops at the first decisive tuple. Where going on could show, so do we."""
    engine, decisive = frame.engine, node.operator == "exists"
    if not engine.analysis.order_shows(node):
        result = np.full(frame.size, not decisive)
        try:
            domain, integrand = engine.guarded(node)
            for inner in expansion.expand(domain, frame):
                deciding = inner.where(~logical(integrand, inner)) if integrand else inner
                result[deciding.rows(frame)] = decisive
                if (result == decisive).all():
                    break
            return result
        except ModelError:
            pass
    closure = engine.tuples.value(node)
    return np.array([closure(frame.environment(row)) for row in range(frame.size)], bool)


def refuse_endless(node: e.Iterated, row: Frame) -> None:
    """If this row's search is too long, arrays find that out far sooner than tuples would."""
    engine, analysis = row.engine, row.engine.analysis
    if e.Domain in map(type, walk(node.integrand)):
        return  # a whole frame of inner loops might take longer than the search
    if analysis.uses_random_members(node) or engine.use_shows(node):
        return  # members cannot be taken back, as draws can
    if any(isinstance(x, Lazy) and analysis.is_recursive(x) for x in analysis.reach(node)):
        return
    if not analysis.draws_in_row_order(node._replace(operator="sum")):
        return
    position = engine.stream.position
    try:
        for inner in expansion.expand(node.domain, row, LONGEST_SEARCH):
            is_short = inner.scale == 1  # there is no other frame
            if is_short or (logical(node.integrand, inner) == (node.operator == "exists")).any():
                break
    except ModelError as error:
        if isinstance(error, PastLimit) and error.span is node.domain.span:
            raise
    engine.stream.rewind(position)


_EVALUATORS: dict[type, Callable[[Any, Frame], Array]] = {
    e.Literal: _literal,
    e.DummyReference: lambda node, frame: plain(frame.key(node.dummy)),
    e.Reference: evaluate_reference,
    e.Call: _call,
    e.Chain: _chain,
    e.Comparison: _comparison,
    e.Membership: lambda n, frame: sets.contains(n.set, keys(n.components, frame), frame),
    e.Within: lambda node, frame: sets.within(node, frame),
    e.Conditional: _conditional,
    e.Iterated: _iterated,
}
