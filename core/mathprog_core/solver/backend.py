"""The interface that each solver has, and what they share: options, rows, and the wait."""

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple, TypeAlias, TypeVar

import numpy as np

from mathprog_core.errors import nearest_name_hint
from mathprog_core.interruption import checkpoint
from mathprog_core.matrix.answer import Answer
from mathprog_core.matrix.program import Program
from mathprog_core.matrix.solution import Status
from mathprog_core.solver.options import (
    Log,
    OnProgress,
    OptionValue,
    Progress,
    SolverError,
    SolverOptionError,
)
from mathprog_core.store.arrays import Array, Numbers, Rows

T = TypeVar("T")
Settings: TypeAlias = Mapping[str, OptionValue]

NUMERICAL_TROUBLE = "numerical trouble"
USUAL_INFINITY = 1e20

_POLL_SECONDS = 0.1
_STOP_SECONDS = 1.0


class OptionNames(NamedTuple):
    """A solver's names for the options that a run sets or must heed.

    The values of `cutoffs` and `goals` are in the objective's units: a cutoff rules out worse
    solutions, and a goal ends the search. `tolerance` is a pattern for the options with which a
    user asks for a rough answer.
    """

    time_limit: str
    mip_gap: str
    absolute_gap: str
    threads: str
    solutions: str
    cutoffs: tuple[str, ...]
    goals: tuple[str, ...]
    tolerance: str


class Task(NamedTuple):
    """What a backend is made with.

    `deadline` is on `time.monotonic`. `log` and `progress` are called in the caller's thread.
    """

    options: Settings
    deadline: float = np.inf
    log: Log = None
    progress: OnProgress = None


class Watch:
    """What a solver's callbacks share with the thread that waits for it.

    They refer to this and not to the backend, whose memory is then freed promptly.
    """

    def __init__(self) -> None:
        self.messages: deque[str] = deque()
        self.latest = Progress(0.0)
        self.must_stop = False

    def note_mip(self, nodes: float, best: float, bound: float) -> None:
        """For a solver that gives no gap, and a huge number where it knows none."""
        objective, limit = finite(best, USUAL_INFINITY), finite(bound, USUAL_INFINITY)
        gap = abs(best - bound) / abs(best) if objective and limit is not None else None
        self.latest = Progress(0.0, 0, int(nodes), objective, limit, gap)


class Backend(ABC):
    """One instance of a solver: make it with a program, `run` it, and `close`.

    Making one raises `SolverOptionError` for a bad option, and `SolverError` for a missing licence.
    """

    title: ClassVar[str]
    names: ClassVar[OptionNames]
    # For a second attempt, when extreme numbers may have decided the first.
    strict: ClassVar[Settings]
    # For a solver whose presolve is known to call feasible problems infeasible.
    without_presolve: ClassVar[Settings] = {}
    # A bound of this size or more counts as none.
    infinity: ClassVar[float] = USUAL_INFINITY
    # A coefficient of this size or less is ignored.
    zero: ClassVar[float] = 0.0
    largest_gap: ClassVar[float] = np.inf
    longest_time: ClassVar[float] = 1e75

    def __init__(self, task: Task, program: Program | None = None) -> None:
        self._options, self._deadline, self._log, self._progress = task
        self._watch = Watch()
        self._open(task.options)
        if program:
            self.load(program)

    @staticmethod
    def option_name(typed: str) -> str:
        """The solver's own spelling of an option."""
        return typed

    @staticmethod
    def options_in_files() -> Settings:
        """The numbers that the solver itself would read from the user's file of options."""
        return {}

    @staticmethod
    def gains_from_reduction(options: Settings) -> bool:
        """Whether a large LP should go through `reduction` first, given the user's options."""
        return False

    @staticmethod
    def room_for_extremes(program: Program) -> Settings:
        """The options under which the solver takes this program's numbers as they are."""
        return {}

    @classmethod
    def suited_to(cls, program: Program, options: Settings) -> type["Backend"]:
        """The class that is to solve this program."""
        return cls

    @abstractmethod
    def load(self, program: Program) -> None:
        """Hand the program over in bulk."""

    @abstractmethod
    def start_from(self, rows: Array, columns: Array) -> None:
        """Begin the loaded LP at these statuses, which need not make a regular basis."""

    @abstractmethod
    def suggest(self, columns: Rows, values: Numbers) -> None:
        """Have the loaded MIP try these values for some of its integer variables first."""

    def resume(self, task: Task, old: Program, new: Program) -> bool:
        """Turn the LP that has been solved into another and keep its basis, if that can be done."""
        own = self._options, not self._log, not self._progress
        is_like = own == (task.options, not task.log, not task.progress)
        parts = "starts", "columns", "is_integer", "maximize"
        if not (is_like and all(is_same(getattr(old, x), getattr(new, x)) for x in parts)):
            return False
        _, self._deadline, self._log, self._progress = task
        return self._change(old, new)

    @abstractmethod
    def _change(self, old: Program, new: Program) -> bool: ...

    def run(self) -> Answer:
        """Solve. If the solver cannot tell infeasible from unbounded, the status is UNBOUNDED."""
        ending = self._solve()
        if isinstance(ending, Status):
            return self._answer() if ending == Status.OPTIMAL else Answer(ending)
        if self._has_solution():
            return self._answer()._replace(status=Status.FEASIBLE, stopped_by=ending)
        return Answer(Status.UNDEFINED, stopped_by=ending)

    @abstractmethod
    def close(self) -> None:
        """Give back memory and the licence."""

    @abstractmethod
    def _open(self, options: Settings) -> None: ...

    @abstractmethod
    def _solve(self) -> Status | str:
        """The solver's verdict, or else what stopped it."""

    @abstractmethod
    def _has_solution(self) -> bool: ...

    @abstractmethod
    def _answer(self) -> Answer:
        """The solution at hand, as an optimal one."""

    @abstractmethod
    def _limit_time(self, seconds: float) -> None: ...

    @abstractmethod
    def _ask_to_stop(self) -> None:
        """Called from another thread than the one that solves."""

    def call(self, work: Callable[[], T]) -> T:
        """Make a long call to the solver in a new thread, leaving this one to take Ctrl-C."""
        ending: list[T | BaseException] = []
        done = threading.Event()

        def work_and_tell() -> None:
            try:
                ending.append(work())
            except BaseException as failure:
                ending.append(failure)
            done.set()

        started = time.monotonic()
        self._limit_time(max(self._deadline - started, 0.0))
        try:
            threading.Thread(target=work_and_tell, daemon=True).start()
            while not done.wait(_POLL_SECONDS):
                checkpoint()
                self._pass_on_log()
                if self._progress:
                    seconds = time.monotonic() - started
                    self._progress(self._watch.latest._replace(seconds=seconds))
        except BaseException:
            self._ask_to_stop()
            done.wait(_STOP_SECONDS)
            raise
        self._pass_on_log()
        if isinstance(ending[0], BaseException):
            raise ending[0]
        return ending[0]

    def _pass_on_log(self) -> None:
        while self._watch.messages:
            message = self._watch.messages.popleft()
            if self._log:
                self._log(message)

    def _unknown(self, name: str, known: list[str]) -> SolverOptionError:
        alike = [each for each in known if each.endswith(f".{name}")]  # given without its groups
        hint = f"Did you mean {' or '.join(alike)}?" if alike else nearest_name_hint(name, known)
        return SolverOptionError(f"{self.title} has no option {name!r}", None, hint)

    def _refusal(self, name: str, value: OptionValue, hint: str) -> SolverOptionError:
        message = f"{self.title}'s option {name} cannot be {option_text(value)!r}"
        return SolverOptionError(message, None, hint)

    def _typed(self, name: str, value: OptionValue, kind: type) -> OptionValue:
        """An option's value as an `int`, a `float` or a `str`, however it was given."""
        if kind not in (int, float):
            return option_text(value)
        text = str(int(value)) if isinstance(value, bool) else str(value)
        try:
            number: float = kind(text)
        except ValueError:
            number = np.nan
        if number != number or "_" in text:
            noun = "a whole number" if kind is int else "a number"
            raise self._refusal(name, value, f"It takes {noun}.")
        return number


def is_same(first: Array, second: Array) -> bool:
    return first is second or np.array_equal(first, second)


def option_text(value: OptionValue) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def finite(number: float, infinity: float = np.inf) -> float | None:
    return number if abs(number) < infinity else None


class Senses:
    """The rows that have a bound, as `program`.

    A range's right side is its bound nearer to 0, which adding the width would drown.
    """

    def __init__(self, whole: Program) -> None:
        has_lower = whole.row_bounds.lower > -USUAL_INFINITY
        has_upper = whole.row_bounds.upper < USUAL_INFINITY
        self._row_count = whole.row_count
        self.rows = rows = np.flatnonzero(has_lower | has_upper)
        self._has_lower, self._has_upper = has_lower[rows], has_upper[rows]
        self.program = whole.part(rows, np.arange(whole.column_count))
        lower, upper = self.program.row_bounds
        self.is_range = self._has_lower & self._has_upper & (lower < upper)
        takes_upper = ~self._has_lower | (self.is_range & (-lower > upper))
        self.right_sides = np.where(takes_upper, upper, lower)

    def letters(self, *, at_most: str, at_least: str, equal: str, between: str) -> Array:
        cases = [self.is_range, ~self._has_lower, ~self._has_upper]
        return np.select(cases, [between, at_most, at_least], equal)

    def with_sides_of(self, old: Program, new: Program) -> "Senses | None":
        """Those of a new program, if they differ only in costs and in the values of bounds."""
        kinds = (each.row_bounds.kinds() for each in (old, new))
        if not (is_same(old.coefficients, new.coefficients) and is_same(*kinds)):
            return None
        other = Senses(new)
        is_like = is_same(self.rows, other.rows) and is_same(self.is_range, other.is_range)
        return other if is_like and is_same(self._has_lower, other._has_lower) else None

    def restore(self, answer: Answer) -> Answer:
        """An LP's answer with the free rows back, as basic ones."""
        duals, is_basic = np.zeros(self._row_count), np.ones(self._row_count, bool)
        duals[self.rows] = answer.row_duals
        if answer.basic_rows is None:
            return answer._replace(row_duals=duals)
        is_basic[self.rows] = answer.basic_rows
        return answer._replace(row_duals=duals, basic_rows=is_basic)

    def too_large(self, solver: str) -> SolverError:
        size = f"{self.program.row_count:,} constraints and {self.program.column_count:,} variables"
        message = f"this licence of {solver} is limited to small problems, and this one has {size}"
        hint = f"Install a full licence of {solver}, or leave out --solver to use HiGHS."
        return SolverError(message, None, hint)
