"""The rows of a constraint or an objective."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import sides
from mathprog_core.evaluation.arrays import expansion, linear, values
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.objects.base import Members, ModelObject
from mathprog_core.evaluation.objects.variables import SUFFIXES, solved
from mathprog_core.evaluation.operators import LARGEST
from mathprog_core.limits import MOST_MEMBERS
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array, Codes, Numbers, joined, joined_columns, repeating
from mathprog_core.store.index import KeyColumn, plain
from mathprog_core.store.relation import Relation
from mathprog_core.store.symbols import member_name
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Type

if TYPE_CHECKING:
    from mathprog_core.evaluation.engine import Engine
    from mathprog_core.evaluation.tuples.compiler import Environment

# Some rows: their number, subscripts, forms and, for a double inequality, its two outer values.
_Chunk = tuple[int, list[Codes], linear.Forms, list[Numbers]]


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

    @property
    def is_objective(self) -> bool:
        return len(self.declaration.operands) == 1

    def generate(self, start: int) -> None:
        self.counts, self.variables, self.coefficients = [], [], []
        in_order = [node for nodes in sides(self.declaration) for node in nodes]
        on_arrays = self.engine.ready_for_arrays(self.declaration, in_order)
        subscripts: list[list[Codes]] = []
        lowers: list[Numbers] = []
        uppers: list[Numbers] = []
        first_constant = 0.0
        for size, keys, forms, ends in self._array_chunks() if on_arrays else self._tuple_chunks():
            rows, variables, coefficients = linear.merged(forms.terms)
            lower, upper = self._row_bounds(forms.constants, ends)
            for numbers in (coefficients, forms.constants, lower, upper):
                if (place := values.first_not_finite(numbers)) is not None:
                    key = self.key_at(keys, rows[place] if numbers is coefficients else place)
                    name, span = member_name(self.declaration.name, key), self.declaration.span
                    raise ModelError(f"a coefficient or bound of {name} overflows", span)
            if not lowers:
                first_constant = float(forms.constants[0])
            counts = np.bincount(rows, minlength=size).astype(np.int32)
            self.accept_terms(counts, variables, coefficients)
            lowers.append(repeating(lower, size))
            uppers.append(repeating(upper, size))
            subscripts.append(keys)
        self.subscripts = joined_columns(subscripts, len(self.subscripts))
        self.bounds = {"lb": joined(lowers, np.float64), "ub": joined(uppers, np.float64)}
        self.start, self.size, self.first_constant = start, len(self.bounds["lb"]), first_constant
        self._relation = Relation(self.subscripts) if self.subscripts else None

    def accept_row(self, row: int, lower: Numbers, upper: Numbers, constant: float) -> None:
        """In place of `generate`, for a statement that was generated together with others."""
        self.start, self.size, self.first_constant = row, 1, constant
        self.bounds = {"lb": lower, "ub": upper}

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
        compiler, dummies = engine.tuples.compiler(), self.declaration.dummies
        operands, end_nodes = sides(self.declaration)
        left, *right = [compiler.typed(node, Type.LINEAR) for node in operands]
        ends = [compiler.number(node) for node in end_nodes]
        terms: list[tuple[int, float]] = []
        rows: list[list[Any]] = []

        def add_row(env: Environment) -> None:
            own, constant = left(env)
            for side in right:
                other, offset = side(env)
                own, constant = own + [(place, -value) for place, value in other], constant - offset
            terms.extend(own)
            numbers = [len(own), constant + 0.0, *[end(env) for end in ends]]
            rows.append(numbers + [env[dummy] for dummy in dummies])

        compiler.loop(domain)({}, add_row, 1)
        if rows:
            columns = list(zip(*rows, strict=True))
            counts, constants, *end_values = map(np.array, columns[: 2 + len(ends)])
            places, coefficients = np.array(terms).reshape(-1, 2).T
            variables = engine.tuples.variable_numbers()[places.astype(np.intp)]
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
        return solved(self.engine.row_solution, suffix, rows + self.start)

    def in_use(self) -> Members:
        rows = np.arange(self.size)
        return Members(self.subscripts, {suffix: self._at(rows, suffix) for suffix in SUFFIXES})
