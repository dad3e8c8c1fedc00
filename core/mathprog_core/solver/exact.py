"""The simplex method with branching, in rational arithmetic, for small programs.

Solvers work to a tolerance. Of tiny programs with numbers from 1e-12 to 1e25, each of ours gets
about one in twenty wrong, and no scaling mends them all. This gets none wrong, but is so slow that
it is given a number of steps, and gives up after them.
"""

import math
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from mathprog_core.interruption import checkpoint
from mathprog_core.matrix.answer import Answer
from mathprog_core.matrix.program import Program
from mathprog_core.matrix.solution import Status

_Bound: TypeAlias = Fraction | float  # a float only where it is infinite
_Sum: TypeAlias = dict[int, Fraction]

_BITS_PER_STEP = 256
_ZERO = Fraction()


class _OutOfSteps(Exception):
    """The program is too large or too hard."""


def exact_answer(program: Program, steps: int) -> Answer | None:
    """None if it takes more than `steps`, each an operation on fractions."""
    if program.all_bounds().is_impossible().any():
        return Answer(Status.INFEASIBLE)
    try:
        tableau = _Tableau(program, steps)
        answer = tableau.search()
        if answer.status == Status.UNBOUNDED and program.is_integer.any():
            some = _Tableau(program.without_objective(), tableau.steps).search()
            return answer if some.status.has_solution else some
    except (_OutOfSteps, OverflowError):
        return None
    return answer


class _Tableau:
    """Each basic variable, and the objective, as a sum of the nonbasic variables.

    The variables are the rows and then the columns. The objective is minimised. Where several
    variables would do, the first is taken, which keeps the method from cycling.
    """

    def __init__(self, program: Program, steps: int) -> None:
        self.steps, self._program = steps, program
        self._sign, first = -1 if program.maximize else 1, program.row_count
        bounds = program.all_bounds()
        self._lower, self._upper = (list(map(_bound, side.tolist())) for side in bounds)
        self._values = [Fraction(_bound(x)) for x in bounds.resting_values().tolist()]
        self._sums: dict[int, _Sum] = {row: {} for row in range(first)}
        entries = program.entry_rows(), program.columns + first, program.coefficients
        for row, variable, factor in zip(*(part.tolist() for part in entries), strict=True):
            self._sums[row][variable] = Fraction(repr(factor))
        costs = enumerate((self._sign * program.costs).tolist(), first)
        self._costs = {variable: Fraction(repr(cost)) for variable, cost in costs if cost}
        self._gains = dict(self._costs)
        for row, terms in self._sums.items():
            self._values[row] = self._total(terms)

    def search(self) -> Answer:
        """Depth first. Each node sets the bounds of all the integer variables."""
        integers = (np.flatnonzero(self._program.is_integer) + self._program.row_count).tolist()
        best, least = Answer(Status.INFEASIBLE), _bound(math.inf)
        nodes = [{k: (self._lower[k], self._upper[k]) for k in integers}]
        while nodes:
            node = nodes.pop()
            for variable, (lower, upper) in node.items():
                self._lower[variable], self._upper[variable] = lower, upper
                if variable not in self._sums and (gap := self._way_in(variable)):
                    self._move(variable, gap)
            if not self._make_feasible():
                continue
            if not self._minimise():
                return Answer(Status.UNBOUNDED)
            if (objective := self._total(self._costs)) >= least:
                continue
            split = next((k for k in integers if self._values[k].denominator > 1), None)
            if split is None:
                best, least = self._answer(objective), objective
                continue
            (lower, upper), below = node[split], Fraction(math.floor(self._values[split]))
            nodes += [node | {split: (lower, below)}, node | {split: (below + 1, upper)}]
        return best

    def _make_feasible(self) -> bool:
        """Bring one basic variable after another to the bound that it breaks."""
        while (basic := min(filter(self._way_in, self._sums), default=None)) is not None:
            gap, terms = self._way_in(basic), self._sums[basic]
            helpers = (k for k in sorted(terms) if self._room(k, terms[k] * gap > 0))
            if (entering := next(helpers, None)) is None:
                return False
            self._move(entering, gap / terms[entering])
            self._pivot(basic, entering)
        return True

    def _minimise(self) -> bool:
        """False if there is no end to it."""
        while True:
            gains = self._gains
            entering = next((k for k in sorted(gains) if self._room(k, gains[k] < 0)), None)
            if entering is None:
                return True
            rises = gains[entering] < 0
            limits = [(self._room(entering, rises), entering)]
            for basic, terms in self._sums.items():
                rate = terms.get(entering)
                if rate and (room := self._room(basic, (rate > 0) == rises)) < math.inf:
                    limits.append((room / abs(rate), basic))
            length, leaving = min(limits)
            if isinstance(length, float):
                return False
            self._move(entering, length if rises else -length)
            if leaving != entering:
                self._pivot(leaving, entering)

    def _way_in(self, variable: int) -> Fraction:
        """What the variable must change by to be within its bounds."""
        value, lower, upper = self._values[variable], self._lower[variable], self._upper[variable]
        if isinstance(lower, Fraction) and value < lower:
            return lower - value
        return upper - value if isinstance(upper, Fraction) and value > upper else _ZERO

    def _room(self, variable: int, upwards: bool) -> _Bound:
        bound = (self._upper if upwards else self._lower)[variable]
        return math.inf if isinstance(bound, float) else abs(bound - self._values[variable])

    def _move(self, nonbasic: int, change: Fraction) -> None:
        self._spend(len(self._sums) // 4 + 1, change)
        self._values[nonbasic] += change
        for basic, terms in self._sums.items():
            if nonbasic in terms:
                self._values[basic] += terms[nonbasic] * change

    def _pivot(self, leaving: int, entering: int) -> None:
        solved = self._sums.pop(leaving)
        pivot = solved.pop(entering)
        solved = {k: -factor / pivot for k, factor in solved.items()} | {leaving: 1 / pivot}
        for terms in self._gains, *self._sums.values():
            if weight := terms.pop(entering, None):
                self._spend(len(solved), weight)
                for variable, factor in solved.items():
                    terms[variable] = terms.get(variable, 0) + weight * factor
                    if not terms[variable]:
                        del terms[variable]
        self._sums[entering] = solved

    def _total(self, terms: _Sum) -> Fraction:
        self._spend(len(terms), _ZERO)
        return sum((factor * self._values[k] for k, factor in terms.items()), _ZERO)

    def _spend(self, operations: int, operand: Fraction) -> None:
        checkpoint()
        self.steps -= operations * (1 + operand.denominator.bit_length() // _BITS_PER_STEP)
        if self.steps < 0:
            raise _OutOfSteps

    def _answer(self, objective: Fraction) -> Answer:
        program, first = self._program, self._program.row_count
        objective = self._sign * objective + Fraction(repr(float(program.constant)))
        values = np.array(self._values[first:], float)
        answer = Answer(Status.OPTIMAL, values, exact_objective=float(objective))
        if program.is_integer.any():
            return answer._replace(gap=0.0)
        variables = range(len(self._values))
        duals = np.array([self._sign * self._gains.get(k, 0) for k in variables], float)
        is_basic = np.array([k in self._sums for k in variables])
        return answer._replace(
            row_duals=duals[:first],
            column_duals=duals[first:],
            basic_rows=is_basic[:first],
            basic_columns=is_basic[first:],
        )


def _bound(number: float) -> _Bound:
    """A number as it was written: 0.1 is a tenth."""
    return Fraction(repr(number)) if math.isfinite(number) else number
