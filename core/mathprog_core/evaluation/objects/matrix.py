"""The members of variables and constraints, which become the matrix's columns and rows.

A variable's members are made when the model first mentions them. A constraint's are made by its
statement, or together with a run of term lists.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import RANDOM, sides
from mathprog_core.evaluation.arrays import expansion, linear, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.faults import Undefined
from mathprog_core.evaluation.objects.base import LazyStore, Members, ModelObject
from mathprog_core.evaluation.operators import LARGEST
from mathprog_core.evaluation.tuples.sets import Environment
from mathprog_core.limits import MOST_MEMBERS
from mathprog_core.matrix.solution import SolutionValues
from mathprog_core.source import Span
from mathprog_core.store import arrays
from mathprog_core.store.arrays import Array, Codes, Mask, Numbers, Rows, joined, repeating
from mathprog_core.store.index import Growing, KeyColumn, Relation, plain, stable_order
from mathprog_core.store.symbols import Key, member_name
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Type

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine

_SUFFIXES = ("val", "dual", "status", "lb", "ub")
# Some rows: their number, subscripts, forms and, for a double inequality, its two outer values.
_Chunk = tuple[int, list[Codes], linear.Forms, list[Numbers]]


class VariableNumbering:
    """Numbers the members of all variables of a run, in the order in which they are made.

    Linear forms refer to members by these numbers. When the matrix is assembled, each member
    that has a coefficient gets a column. While `mentioned` is a list, it gets the numbers of the
    members that are looked up.
    """

    def __init__(self) -> None:
        self.count = 0
        self.mentioned: list[Array] | None = None
        # By number. The last element stays -1, for the members that are made after assembly.
        self._columns: Array = np.full(1, -1, np.int32)

    def first_of_new(self, count: int) -> int:
        """The first of `count` new numbers."""
        self.count += count
        return self.count - count

    def mention(self, numbers: Array) -> Array:
        if self.mentioned is not None:
            self.mentioned.append(numbers)
        return numbers

    def among(self, groups: Iterable[Array]) -> Mask:
        """For each number, whether one of these groups has it."""
        found = np.zeros(self.count, bool)
        for numbers in groups:
            found[numbers] = True
        return found

    def assign_columns(self, numbers: Array) -> None:
        """Make these members the columns of the matrix, in this order."""
        self._columns = np.full(self.count + 1, -1, np.int32)
        self._columns[numbers] = np.arange(len(numbers), dtype=np.int32)

    def columns(self, numbers: Array) -> Rows:
        """Each member's column, or -1 if it has none."""
        return self._columns.take(numbers, mode="clip")


def _solved(solution: SolutionValues | None, suffix: str, places: Rows) -> Numbers:
    """`val`, `dual` or `status` of these rows or columns: 0 at place -1, or while unsolved."""
    if solution is None or not len(solution.values):
        return np.zeros(len(places))
    found = solution[_SUFFIXES.index(suffix)][places].astype(np.float64, copy=False)
    found[places < 0] = 0
    return found


class Scalar(NamedTuple):
    """The one member of a variable such as `var x17 >= 0;`, without the cost of any array."""

    number: int
    lower: float
    upper: float


def _literal_bound(node: e.Expression | None, absent: float) -> float | None:
    """The value of a bound that is written as a number, or None."""
    if isinstance(node, e.Call) and node.function == "-":
        size = _literal_bound(node.arguments[0], absent)
        return None if size is None else -size
    if isinstance(node, e.Literal) and not isinstance(node.value, str):
        return node.value
    return None if node else absent


class VariableStore(LazyStore):
    """The members of one variable, with their numbers and bounds by slot.

    A bound that all members share is kept once, in slot 0.
    """

    declaration: s.Variable

    def __init__(self, engine: Engine, declaration: s.Variable) -> None:
        super().__init__(engine, declaration)
        self.numbers = Growing(np.int32)
        self._lower, self._upper = Growing(np.float64), Growing(np.float64)
        self.scalar: Scalar | None = None

    def scalar_number(self) -> int:
        """The number of the only member. With plain bounds, it gets a slot only when looked up."""
        if not (self.scalar or self._has_members):
            lower = _literal_bound(self.declaration.lower, -LARGEST)
            upper = _literal_bound(self.declaration.upper, LARGEST)
            if lower is not None and upper is not None:
                self.scalar = Scalar(self.engine.numbering.first_of_new(1), lower, upper)
        if self.scalar:
            return int(self.engine.numbering.mention(np.array(self.scalar.number)))
        return int(self.lookup([], "", self.declaration.span)[0])

    def lookup(self, columns: Sequence[KeyColumn], suffix: str, span: Span) -> Array:
        """With no suffix, the members' numbers."""
        if not columns and len(self.numbers.array) > 1:
            return self.at(np.ones(1, np.intp), suffix)
        return self.at(self._by_position(columns, span), suffix)

    def at(self, slots: Rows, suffix: str) -> Array:
        if suffix in ("lb", "ub"):
            bounds = (self._lower if suffix == "lb" else self._upper).array
            return bounds[slots] if len(bounds) > 1 else repeating(bounds, len(slots))
        numbers = self.numbers.array.take(slots)
        if not suffix:
            return self.engine.numbering.mention(numbers)
        columns = self.engine.numbering.columns(numbers)
        return _solved(self.engine.column_solution, suffix, columns)

    def _make(self, positions: Array, frame: Frame, span: Span) -> None:
        count = len(positions)
        self._add_bounds(positions, frame, span)
        self._add_slots(positions)
        first = self.scalar.number if self.scalar else self.engine.numbering.first_of_new(count)
        self.numbers.extend(np.arange(first, first + count), count)

    def renew_bounds(self) -> None:
        """Compute the bounds of the members so far again, from the engine's data."""
        self._lower, self._upper = Growing(np.float64), Growing(np.float64)
        if self._has_members:
            positions, slots = self.slots.in_order()
            by_slot = np.empty_like(positions)
            by_slot[slots - 1] = positions
            self._add_bounds(by_slot, self.layout.frame(by_slot), self.declaration.span)

    def _add_bounds(self, positions: Array, frame: Frame, span: Span) -> None:
        engine = self.engine
        lower_node, upper_node = self.declaration.lower, self.declaration.upper
        is_sequential = engine.is_sequential(self.declaration)
        # Bounds that call a random function are drawn in one place, which remembers them.
        if is_sequential and not (
            RANDOM not in engine.analysis.mentions(self.declaration)
            and self._suits_arrays()
            and engine.ready_for_arrays(self.declaration, frame)
        ):
            members = engine.tuples.members(self.declaration)
            found = [members.value(key, "bounds", span) for key in self.keys_of(positions)]
            lower, upper = np.array(found).T
        else:
            lower = values.number(lower_node, frame) if lower_node else np.array((-LARGEST,))
            upper = values.number(upper_node, frame) if upper_node else np.array((LARGEST,))
        for kept, node, new in ((self._lower, lower_node, lower), (self._upper, upper_node, upper)):
            if node and (engine.analysis.free(node) or is_sequential):
                kept.extend(new, len(positions))
            else:
                kept.array[0] = new[0]

    def in_use(self) -> Members:
        if self.scalar:
            self.lookup([], "", self.declaration.span)
        self.adopt(self.engine.known_keys(self.declaration, "bounds"))
        subscripts, slots = self.listed()
        return Members(subscripts, {suffix: self.at(slots, suffix) for suffix in _SUFFIXES})


class ConstraintStore(ModelObject):
    """The rows of one constraint or objective.

    `counts`, `variables` and `coefficients` hold their terms until the matrix takes them.
    """

    declaration: s.Constraint

    def __init__(self, engine: Engine, declaration: s.Constraint) -> None:
        super().__init__(engine, declaration)
        self.start = self.size = 0
        self.subscripts = [np.empty(0, np.int32)] * declaration.subscript_count
        self.bounds: dict[str, Numbers] = {}
        self.first_constant = 0.0
        self.counts: list[Array] = []
        self.variables: list[Array] = []
        self.coefficients: list[Numbers] = []
        self._relation: Relation | None = None

    def generate(self, start: int) -> None:
        self.counts, self.variables, self.coefficients = [], [], []
        on_arrays = self.engine.ready_for_arrays(self.declaration)
        subscripts: list[list[Codes]] = []
        lowers: list[Numbers] = []
        uppers: list[Numbers] = []
        for size, keys, forms, ends in self._array_chunks() if on_arrays else self._tuple_chunks():
            rows, variables, coefficients = linear.merged(forms.terms)
            lower, upper = self._row_bounds(forms.constants, ends)
            for numbers in (coefficients, forms.constants, lower, upper):
                if (place := values.first_false(np.isfinite(numbers))) is not None:
                    key = self.key_at(keys, rows[place] if numbers is coefficients else place)
                    name, span = member_name(self.declaration.name, key), self.declaration.span
                    raise ModelError(f"a coefficient or bound of {name} overflows", span)
            if not lowers:
                self.first_constant = float(forms.constants[0])
            counts = np.bincount(rows, minlength=size).astype(np.int32)
            self.accept_terms(counts, variables, coefficients)
            lowers.append(repeating(lower, size))
            uppers.append(repeating(upper, size))
            subscripts.append(keys)
        self.subscripts = arrays.joined_columns(subscripts, len(self.subscripts))
        self.bounds = {"lb": joined(lowers, np.float64), "ub": joined(uppers, np.float64)}
        self.start, self.size = start, len(self.bounds["lb"])
        self._relation = Relation(self.subscripts) if self.subscripts else None

    def accept_terms(self, counts: Array, variables: Array, coefficients: Numbers) -> None:
        """The terms of some rows that follow those so far, which may be of later statements."""
        self.counts.append(counts)
        self.variables.append(variables)
        self.coefficients.append(coefficients)

    def _row_bounds(self, constants: Numbers, ends: list[Numbers]) -> tuple[Numbers, Numbers]:
        if ends:
            return ends[0] - constants + 0.0, ends[1] - constants + 0.0
        relation = self.declaration.relation
        lower = -constants if relation in ("=", ">=") else np.array((-LARGEST,))
        return lower, -constants if relation in ("=", "<=") else np.array((LARGEST,))

    def _array_chunks(self) -> Iterator[_Chunk]:
        operands, ends = sides(self.declaration)
        for frame in expansion.expand(self.declaration.domain, Frame(self.engine), MOST_MEMBERS):
            forms = linear.signed_sum(list(zip("+-", operands, strict=False)), frame)
            keys = frame.codes(self.declaration.dummies)
            yield frame.size, keys, forms, [values.number(end, frame) for end in ends]

    def _tuple_chunks(self) -> Iterator[_Chunk]:
        engine, domain = self.engine, self.declaration.domain
        tuples, dummies = engine.tuples, self.declaration.dummies
        operands, end_nodes = sides(self.declaration)
        left, *right = [tuples.typed(node, Type.LINEAR) for node in operands]
        ends = [tuples.typed(node, Type.NUMBER) for node in end_nodes]
        terms: list[tuple[int, float]] = []

        def row(env: Environment) -> list[Any]:
            own, constant = left(env)
            for side in right:
                other, offset = side(env)
                own, constant = own + [(place, -value) for place, value in other], constant - offset
            terms.extend(own)
            numbers = [len(own), constant + 0.0, *[end(env) for end in ends]]
            return numbers + [env[dummy] for dummy in dummies]

        if rows := tuples.collecting(domain, row, list)({}):
            columns = list(zip(*rows, strict=True))
            counts, constants, *end_values = map(np.array, columns[: 2 + len(ends)])
            places, coefficients = np.array(terms).reshape(-1, 2).T
            variables = tuples.variable_numbers()[places.astype(np.intp)]
            piece = linear.Terms(np.arange(len(rows)).repeat(counts), variables, coefficients)
            keys = [engine.symbols.encode(column) for column in columns[2 + len(ends) :]]
            yield len(rows), keys, linear.Forms([piece], constants), end_values

    def lookup(self, columns: Sequence[KeyColumn], suffix: str, span: Span) -> Array:
        if not self.bounds:
            raise ModelError(f"{self.declaration.name} refers to itself", span)
        rows = plain(self._relation.rows_of(columns)) if self._relation else np.zeros(1, np.intp)
        if rows.min() < 0:
            self.refuse(self.key_at(columns, int(rows.argmin())), span)
        return self._at(rows, suffix)

    def _at(self, rows: Array, suffix: str) -> Array:
        if suffix in self.bounds:
            return self.bounds[suffix][rows]
        return _solved(self.engine.row_solution, suffix, rows + self.start)

    def in_use(self) -> Members:
        rows = np.arange(self.size)
        return Members(self.subscripts, {suffix: self._at(rows, suffix) for suffix in _SUFFIXES})


def generate_together(engine: Engine, run: Sequence[s.Constraint], start: int) -> Rows | None:
    """Make written-out rows, the first at `start`, and return each one's number of non-zeros.

        s.t. c1: 3*x[4] + y >= 1;  s.t. c2: x[5] - y <= 0;

    A statement alone pays NumPy's fixed cost for each of its terms. Here the terms of all go into
    one set of arrays, with one lookup for each indexed variable or parameter.

    None says to take the statements one by one: the order of their terms matters, or one has a
    fault, which its tree can point to.
    """
    if engine.by_tuple:
        return None
    lists = [statement.terms for statement in run if statement.terms]
    written = np.array(_all(lists, "coefficients"), float)
    constants = np.array([terms.constant for terms in lists])
    try:
        numbers = _looked_up(engine, _all(lists, "variables"), _all(lists, "subscripts"))
        _apply_parameters(engine, lists, written, constants)
    except (ModelError, Undefined):
        return None
    owners = np.arange(len(run)).repeat([len(terms.variables) for terms in lists])
    piece = linear.Terms(owners, numbers.astype(np.int32), written)
    rows, variables, coefficients = linear.merged([piece])
    lower, upper = _row_bounds(run, lists, constants)
    if not all(np.isfinite(each).all() for each in (coefficients, constants, lower, upper)):
        return None
    counts = np.bincount(rows, minlength=len(run)).astype(np.int32)
    stores = list(map(engine.constraint_store, run))
    for row, (store, constant) in enumerate(zip(stores, constants.tolist(), strict=True)):
        store.start, store.size, store.first_constant = start + row, 1, constant
        store.bounds = {"lb": lower[row : row + 1], "ub": upper[row : row + 1]}
    stores[0].accept_terms(counts, variables, coefficients)
    return counts


def _all(lists: list[s.TermList], field: str) -> list[Any]:
    return list(chain.from_iterable(map(attrgetter(field), lists)))


def _apply_parameters(
    engine: Engine, lists: list[s.TermList], coefficients: Numbers, constants: Numbers
) -> None:
    """Bring the values of the parameters into the coefficients and constants."""
    if not (uses := _all(lists, "uses")):
        return
    parameters, subscripts, terms, factors = zip(*uses, strict=True)
    values = _looked_up(engine, parameters, subscripts)
    rows = np.arange(len(lists)).repeat([len(each.uses) for each in lists])
    starts = arrays.run_offsets(np.array([len(each.variables) for each in lists]))
    places = np.array(terms, float)  # NaN for a constant
    is_constant = np.isnan(places)
    constants[rows[is_constant]] += (values * factors)[is_constant]
    coefficients[(starts[rows] + places)[~is_constant].astype(np.intp)] *= values[~is_constant]


def _looked_up(engine: Engine, owners: Sequence[s.Declaration], keys: Sequence[Key]) -> Numbers:
    """For each member, a parameter's value or a variable's number."""
    distinct = list(dict.fromkeys(owners))
    if any(map(engine.is_random, distinct)):
        raise Undefined("a member would draw a random number")
    places = dict(zip(distinct, range(len(distinct)), strict=True))
    ids = np.fromiter(map(places.__getitem__, owners), np.intp, len(owners))
    found = np.array([0 if x.domain else _scalar(engine, x) for x in distinct], float)[ids]
    if indexed := [place for place, declaration in enumerate(distinct) if declaration.domain]:
        all_keys = arrays.objects(list(keys))
        order, starts = stable_order(ids), arrays.run_offsets(np.bincount(ids))
        for place in indexed:
            declaration, members = distinct[place], order[starts[place] : starts[place + 1]]
            columns = engine.symbols.columns(all_keys[members])
            found[members] = engine.objects[declaration].lookup(columns, "", declaration.span)
    return found


def _scalar(engine: Engine, declaration: s.Declaration) -> float:
    if isinstance(declaration, s.Variable):
        return engine.variable_store(declaration).scalar_number()
    return float(engine.objects[declaration].lookup([], "", declaration.span)[0])


def _row_bounds(
    run: Sequence[s.Constraint], lists: list[s.TermList], constants: Numbers
) -> tuple[Numbers, Numbers]:
    relations = np.array([statement.relation for statement in run])
    lower = np.where(np.isin(relations, ("=", ">=")), -constants, -LARGEST)
    upper = np.where(np.isin(relations, ("=", "<=")), -constants, LARGEST)
    if ranges := [row for row, terms in enumerate(lists) if terms.ends]:
        ends = np.array([lists[row].ends for row in ranges])
        lower[ranges], upper[ranges] = ends.T - constants[ranges] + 0.0
    return lower, upper
