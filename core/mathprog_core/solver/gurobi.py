"""Gurobi, through its maker's package `gurobipy`."""

import re
import signal
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar

import gurobipy
import numpy as np
from gurobipy import GRB

from mathprog_core.matrix.answer import Answer
from mathprog_core.matrix.program import ByColumn, Program
from mathprog_core.matrix.solution import BASIC, CUTOFF, Status
from mathprog_core.solver import backend
from mathprog_core.solver.options import OptionValue, Progress, SolverError, SolverOptionError
from mathprog_core.store.arrays import Array, Numbers, Rows

_OPTIONS = {name.lower(): name for name in dir(GRB.Param) if not name.startswith("_")}
_SECRET = re.compile("Password|Secret|Token$|AccessID")
_STATUSES = np.array([-1, GRB.BASIC, -1, GRB.NONBASIC_UPPER, GRB.SUPERBASIC, -1])  # by `.status`
_ENDINGS = {
    GRB.OPTIMAL: Status.OPTIMAL,
    GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.UNBOUNDED: Status.UNBOUNDED,
    GRB.INF_OR_UNBD: Status.UNBOUNDED,
    GRB.TIME_LIMIT: "time limit",
    GRB.ITERATION_LIMIT: "iteration limit",
    GRB.NODE_LIMIT: "node limit",
    GRB.SOLUTION_LIMIT: "solution limit",
    GRB.MEM_LIMIT: "memory limit",
    GRB.WORK_LIMIT: "work limit",
    GRB.CUTOFF: CUTOFF,
    GRB.USER_OBJ_LIMIT: "objective target",
}


class GurobiBackend(backend.Backend):
    """A Gurobi environment with one model."""

    title = "Gurobi"
    names = backend.OptionNames(
        "TimeLimit",
        "MIPGap",
        "MIPGapAbs",
        "Threads",
        "SolutionLimit",
        cutoffs=("Cutoff",),
        goals=("BestObjStop", "BestBdStop"),
        tolerance="Tol$",
    )
    strict: ClassVar[backend.Settings] = {
        "IntFeasTol": 1e-9,
        "IntegralityFocus": 1,
        "NumericFocus": 3,
    }
    zero = 1e-13

    @staticmethod
    def option_name(typed: str) -> str:
        return _OPTIONS.get(typed.lower(), typed)

    @staticmethod
    def options_in_files() -> backend.Settings:
        # Gurobi reads gurobi.env only as it starts, and then keeps what it was told before.
        found = {}
        with suppress(OSError), open("gurobi.env", encoding="utf-8", errors="replace") as lines:
            for words in map(str.split, lines):
                with suppress(LookupError, ValueError):
                    number = float(words[1])
                    found[_OPTIONS[words[0].lower()]] = int(number) if number % 1 == 0 else number
        return found

    def _open(self, options: backend.Settings) -> None:
        self._model: Any = None
        # Options go in before the start, since some of them name the licence.
        self._environment: Any = gurobipy.Env(empty=True)
        self._environment.setParam("OutputFlag", 0)
        self._environment.setParam("LogToConsole", 0)
        for name, value in options.items():
            self._set(name, value)
        if (self._log or "LogFile" in options) and "OutputFlag" not in options:
            self._environment.setParam("OutputFlag", 1)
        try:
            self._environment.start()
        except gurobipy.GurobiError as error:
            hint = "Check its licence, or leave out --solver to use HiGHS."
            raise SolverError(f"Gurobi cannot start: {error}", None, hint) from None

    def _set(self, name: str, value: OptionValue) -> None:
        if name.lower() not in _OPTIONS:
            raise self._unknown(name, list(_OPTIONS.values()))
        try:
            # Text options, the secret ones among them, cannot all be read back.
            kind = str if _SECRET.search(name) else type(self._environment.getParam(name))
            typed = self._typed(name, value, kind)
            self._environment.setParam(name, typed)
        except (gurobipy.GurobiError, OverflowError, UnicodeError) as error:
            raise SolverOptionError(f"Gurobi refuses its option {name}: {error}") from None
        # Gurobi moves a number into its range, and says so only in its log.
        if kind is not str and (nearest := self._environment.getParam(name)) != typed:
            raise self._refusal(name, value, f"The nearest that it takes is {nearest:g}.")

    def load(self, program: Program) -> None:
        """Gurobi has no ranges: `l <= row <= u` becomes `row - s = 0` with `l <= s <= u`."""
        self._senses = senses = backend.Senses(program)
        part, ranges = senses.program, np.flatnonzero(senses.is_range)
        by_column, slacks = ByColumn.of(part), len(ranges)
        costs, lower, upper, sides = self._numbers()
        self._model = gurobipy.loadModel(
            env=self._environment,
            numvars=part.column_count + slacks,
            numconstrs=part.row_count,
            modelsense=GRB.MAXIMIZE if part.maximize else GRB.MINIMIZE,
            objcon=part.constant,
            obj=costs,
            lb=lower,
            ub=upper,
            vtype=np.where(np.pad(part.is_integer, (0, slacks)), GRB.INTEGER, GRB.CONTINUOUS),
            constr_csc=(
                np.append(part.coefficients[by_column.entries], np.full(slacks, -1.0)),
                np.append(part.entry_rows()[by_column.entries], ranges),
                np.append(by_column.starts, len(part.columns) + np.arange(1, slacks + 1)),
            ),
            sense=senses.letters(at_most="<", at_least=">", equal="=", between="="),
            rhs=sides,
        )

    def start_from(self, rows: Array, columns: Array) -> None:
        senses, model = self._senses, self._model
        rows = rows[senses.rows]
        statuses = _STATUSES[np.append(columns, rows[senses.is_range])]
        model.setAttr("VBasis", model.getVars(), statuses.tolist())
        statuses = np.where((rows == BASIC) & ~senses.is_range, GRB.BASIC, GRB.NONBASIC_LOWER)
        model.setAttr("CBasis", model.getConstrs(), statuses.tolist())

    def suggest(self, columns: Rows, values: Numbers) -> None:
        start = np.full(self._model.NumVars, GRB.UNDEFINED)
        start[columns] = values
        self._model.setAttr("Start", self._model.getVars(), start.tolist())

    def _change(self, old: Program, new: Program) -> bool:
        if senses := self._senses.with_sides_of(old, new):
            self._senses, model, variables = senses, self._model, self._model.getVars()
            *of_columns, sides = self._numbers()
            for name, values in zip(("Obj", "LB", "UB"), of_columns, strict=True):
                model.setAttr(name, variables, values.tolist())
            model.setAttr("RHS", model.getConstrs(), sides.tolist())
            model.ObjCon = new.constant
        return bool(senses)

    def _numbers(self) -> tuple[Numbers, Numbers, Numbers, Numbers]:
        """The costs and bounds of the columns and slacks, and the right sides."""
        part, is_range = self._senses.program, self._senses.is_range
        bounds = part.column_bounds.followed_by(part.row_bounds.take(is_range))
        sides = np.where(is_range, 0.0, self._senses.right_sides)
        return np.pad(part.costs, (0, is_range.sum())), *bounds, sides

    def _solve(self) -> Status | str:
        callback = partial(_on_event, self._watch) if self._log or self._progress else None
        try:
            self.call(lambda: self._model.optimize(callback))
        except gurobipy.GurobiError as error:
            if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise self._senses.too_large(self.title) from None
            raise SolverError(f"Gurobi failed: {error}") from None
        if self._model.Status == GRB.INTERRUPTED:  # gurobipy 13 keeps a Ctrl-C to itself
            signal.raise_signal(signal.SIGINT)
        return _ENDINGS.get(self._model.Status, backend.NUMERICAL_TROUBLE)

    def _has_solution(self) -> bool:
        # An LP's point does not count as a solution before it is optimal. There may be none at all.
        model = self._model
        if model.IsMIP:
            return bool(model.SolCount)
        with suppress(AttributeError, gurobipy.GurobiError):
            return bool(max(model.BoundVio, model.ConstrVio) <= model.Params.FeasibilityTol)
        return False

    def _answer(self) -> Answer:
        model, count = self._model, self._senses.program.column_count
        answer = Answer(Status.OPTIMAL, np.array(model.getAttr("X"))[:count])
        if model.IsMIP:
            return answer._replace(gap=backend.finite(model.MIPGap))
        answer = answer._replace(
            row_duals=np.array(model.getAttr("Pi")),
            column_duals=np.array(model.getAttr("RC"))[:count],
        )
        with suppress(gurobipy.GurobiError):  # there is no basis without crossover
            rows, columns = (np.equal(model.getAttr(a), GRB.BASIC) for a in ("CBasis", "VBasis"))
            rows[self._senses.is_range] |= columns[count:]
            answer = answer._replace(basic_rows=rows, basic_columns=columns[:count])
        return self._senses.restore(answer)

    def close(self) -> None:
        if self._model is not None:
            self._model.dispose()
        self._environment.dispose()

    def _limit_time(self, seconds: float) -> None:
        self._model.setParam("TimeLimit", seconds)

    def _ask_to_stop(self) -> None:
        self._model.terminate()


def _on_event(watch: backend.Watch, model: Any, where: int) -> None:
    what, get = GRB.Callback, model.cbGet
    if where == what.MESSAGE:
        watch.messages.append(get(what.MSG_STRING))
    elif where in (what.SIMPLEX, what.BARRIER):
        count = what.SPX_ITRCNT if where == what.SIMPLEX else what.BARRIER_ITRCNT
        watch.latest = Progress(0.0, int(get(count)))
    elif where == what.MIP:
        watch.note_mip(*map(get, (what.MIP_NODCNT, what.MIP_OBJBST, what.MIP_OBJBND)))
