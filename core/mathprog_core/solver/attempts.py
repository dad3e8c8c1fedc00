"""Has the chosen solver answer a program, and tries again where its verdict may be wrong."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mathprog_core.matrix.answer import (
    Answer,
    Trust,
    answer_without_columns,
    breaks_a_bound,
    broken_row,
    cleaned,
    holds_closely,
    may_improve,
    row_errors,
)
from mathprog_core.matrix.program import Program
from mathprog_core.matrix.solution import CUTOFF, Status
from mathprog_core.solver.backend import NUMERICAL_TROUBLE, Backend, Settings, Task
from mathprog_core.solver.options import Progress
from mathprog_core.solver.scaling import (
    Scaling,
    balanced_scaling,
    choose_scaling,
    first_scaling,
    has_bound_beyond,
    is_ordinary,
    is_tame,
    with_smaller_penalties,
    without_far_bounds,
)
from mathprog_core.store.arrays import Mask, Numbers

if TYPE_CHECKING:
    from mathprog_core.solver.warm import WarmStart

SAME_OBJECTIVE = 1e-6

_REDUCE_FROM = 20_000  # rows and columns together
_SUBSTITUTE_FROM = 5_000  # equations
_LP_CONFIRMATION_SECONDS = 5.0
_MIP_CONFIRMATION_SECONDS = 2.0  # without presolve, even a tiny MIP may never finish
_POLISHING_SECONDS = 5.0
_NO_GAP = 1e-9
_EXACT = 1e-10
_FAR_OUT = 1e9
_UNRELIABLE = 1e13  # as a coefficient in a MIP, whose optimum cannot be checked
# For each further attempt: how to scale, and whether to keep far bounds.
_RETRIES: list[tuple[Callable[[Program], Scaling | None], bool]] = [
    (partial(choose_scaling, lift=True), True),
    (balanced_scaling, False),
    (balanced_scaling, True),
]


class Solver:
    """The attempts at one problem, which share its settings and its time limit.

    Afterwards, `dropped` marks coefficients that the solver ignored. With `is_rough`, the user has
    set a tolerance or a cutoff, and so asked for something other than the exact optimum.
    Only the first attempt has the `warm` start.
    """

    def __init__(self, kind: type[Backend], task: Task, warm: "WarmStart | None" = None) -> None:
        settings, deadline, self._log, self._progress = task
        self._kind, self._settings, self._warm = kind, settings, warm
        self._started = time.monotonic()
        limit = float(settings.get(kind.names.time_limit, np.inf))
        self._deadline = min(deadline, self._started + limit)
        self._objective_factor = 1.0
        self._is_loose = any(re.search(kind.names.tolerance, name) for name in settings)
        self.is_rough = self._is_loose or any(name in settings for name in kind.names.cutoffs)
        self.dropped: Mask | None = None

    def answer(self, program: Program) -> Answer:
        """Solve as usual; then strictly and in other units, until the answer can be trusted."""
        if program.row_bounds.is_impossible().any() or program.column_bounds.is_impossible().any():
            return Answer(Status.INFEASIBLE)
        answer = self._first(program)
        verdicts = {answer.status} if answer.trust != Trust.WRONG else set()
        is_plain = answer.trust == Trust.SOUND or is_ordinary(program)
        for scale, keeps_far_bounds in _RETRIES[: 1 if is_plain else None]:
            if answer.trust == Trust.SOUND or time.monotonic() >= self._deadline:
                break
            other = self._scaled(
                program, scale(program), strict=True, keeps_far_bounds=keeps_far_bounds
            )
            other = self._checked(program, other)
            if other.status != Status.UNDEFINED:
                answer = better(program, answer, other)
                verdicts |= {other.status} if other.trust != Trust.WRONG else set()
        # Where attempts contradict each other, none is believed.
        if answer.trust == Trust.UNSURE and len(verdicts - {Status.FEASIBLE, Status.UNDEFINED}) > 1:
            return answer._replace(trust=Trust.WRONG)
        gaps = self._kind.names.mip_gap, self._kind.names.absolute_gap
        allows_gap = any(float(self._settings[name]) for name in gaps)
        if answer.status == Status.OPTIMAL and allows_gap and (answer.gap or 0) > _NO_GAP:
            return answer._replace(status=Status.FEASIBLE, stopped_by="MIP gap")
        return answer

    def any_solution(self, program: Program) -> Answer:
        """A MIP's first solution, with its continuous variables at their best.

        Infeasible here means only that none was found which holds.
        """
        settings, self._settings = self._settings, {**self._settings, self._kind.names.solutions: 1}
        answer = self._first(program)
        self._settings = settings
        if answer.values is None:
            return answer if answer.trust == Trust.SOUND else Answer(Status.INFEASIBLE)
        values = self._with_integers_fixed(program, answer.values)
        if values is None or broken_row(program, values) is not None:
            return Answer(Status.INFEASIBLE)
        return Answer(Status.FEASIBLE, values, stopped_by=NUMERICAL_TROUBLE)

    @contextmanager
    def within(self, seconds: float, *, overtime: bool = False) -> Iterator[None]:
        """Stop after so many seconds or at the time limit: the earlier, or else the later."""
        deadline = self._deadline
        self._deadline = (max if overtime else min)(deadline, time.monotonic() + seconds)
        yield
        self._deadline = deadline

    def _first(self, program: Program) -> Answer:
        """A huge penalty drowns the other costs. If none is paid, a smaller one does as well."""
        easier = with_smaller_penalties(program)
        answer = self._scaled(easier, first_scaling(easier))
        if easier is program:
            return self._checked(program, answer)
        if answer.status == Status.UNBOUNDED:
            return answer._replace(trust=Trust.WRONG)
        extra = program.costs - easier.costs
        if answer.column_duals is not None:
            answer = answer._replace(column_duals=answer.column_duals + extra)
        answer = self._checked(program, answer)
        if answer.values is not None and cleaned(program, answer.values)[extra != 0].any():
            return answer._replace(trust=min(answer.trust, Trust.UNSURE))
        return answer

    def _checked(self, program: Program, answer: Answer) -> Answer:
        """With the trust that its values deserve. A rough answer need only keep the far bounds."""
        if answer.values is None:
            return answer
        raw, is_mip = answer.values, program.is_integer.any()
        if not np.isfinite(raw).all():
            return Answer(Status.UNDEFINED, stopped_by=NUMERICAL_TROUBLE, trust=Trust.UNSURE)
        if self._is_loose or (answer.basic_rows is None and not is_mip):
            excess = program.all_bounds().excess(np.append(program.activities(raw)[0], raw))
            return answer._replace(trust=Trust.WRONG) if (excess > _FAR_OUT).any() else answer
        values = cleaned(program, raw)
        if is_mip and (
            row_errors(program, values).max(initial=0) > _EXACT or _leans_out(program, values)
        ):
            answer = answer._replace(values=(raw := self._polished(program, answer, raw)))
            values = cleaned(program, raw)
        if broken_row(program, values) is not None or breaks_a_bound(program, values):
            return answer._replace(trust=Trust.WRONG)
        if breaks_a_bound(program, raw) or _leans_out(program, values):
            return answer._replace(trust=min(answer.trust, Trust.UNSURE))
        if is_mip or answer.status != Status.OPTIMAL or is_ordinary(program):
            return answer
        is_sure = holds_closely(program, values, 1e-13, 1e-6) and not may_improve(program, answer)
        return answer if is_sure else answer._replace(trust=min(answer.trust, Trust.UNSURE))

    def _polished(self, program: Program, answer: Answer, rough: Numbers) -> Numbers:
        """A MIP's rows hold only roughly. With its integers fixed, an LP may mend them for free."""
        exact = self._with_integers_fixed(program, rough)
        if exact is None:
            return rough
        is_free = np.isclose(program.objective(exact), program.objective(rough), 1e-6, 1e-5)
        return exact if is_free or answer.stopped_by else rough

    def _with_integers_fixed(self, program: Program, rough: Numbers) -> Numbers | None:
        rest = with_smaller_penalties(program.with_integers_at(rough))
        with self.within(_POLISHING_SECONDS, overtime=True):
            return self._scaled(rest, first_scaling(rest)).values

    def _scaled(
        self,
        program: Program,
        scaling: Scaling | None,
        *,
        strict: bool = False,
        keeps_far_bounds: bool = False,
    ) -> Answer:
        """Far bounds seldom decide the optimum, but they cost the other numbers their digits."""
        whole = scaling.apply(program) if scaling else program
        program = whole if keeps_far_bounds else without_far_bounds(whole)
        self._objective_factor = scaling.objective if scaling else 1.0
        kind, names = self._kind, self._kind.names
        is_tiny = abs(program.coefficients) <= kind.zero
        self.dropped = is_tiny & program.is_binding() if is_tiny.any() else None
        settings = {**kind.room_for_extremes(program), **(kind.strict if strict else {})}
        settings |= self._settings
        for name in {names.absolute_gap, *names.cutoffs, *names.goals} & settings.keys():
            settings[name] = float(settings[name]) * self._objective_factor
        may_reduce = not strict and kind.gains_from_reduction(self._settings)
        answer = self._confirmed(program, settings, may_reduce)
        if answer.status == Status.UNBOUNDED and program is not whole:
            return answer._replace(trust=Trust.WRONG)
        answer = answer._replace(trust=_trust(program, answer, kind.infinity))
        return scaling.undo(answer) if scaling else answer

    def _confirmed(self, program: Program, settings: Settings, may_reduce: bool) -> Answer:
        """Infeasible stands unless a solve without presolve, or a cutoff, soon shows otherwise."""
        solve = self._reduced if may_reduce else self._run
        answer = solve(program, settings)
        uncut = {name: x for name, x in settings.items() if name not in self._kind.names.cutoffs}
        without_presolve = {**settings, **self._kind.without_presolve}
        least = _MIP_CONFIRMATION_SECONDS if program.is_integer.any() else _LP_CONFIRMATION_SECONDS
        if answer.status == Status.INFEASIBLE and settings != uncut:
            with self.within(max(least, time.monotonic() - self._started)):
                some = self._confirmed(program.without_objective(), uncut, may_reduce)
            is_cut_off = some.status != Status.INFEASIBLE
            return Answer(Status.UNDEFINED, stopped_by=CUTOFF) if is_cut_off else answer
        if answer.status == Status.INFEASIBLE and settings != without_presolve:
            with self.within(max(least, time.monotonic() - self._started)):
                second = solve(program, without_presolve)
            if second.status == Status.FEASIBLE and time.monotonic() < self._deadline:
                second = solve(program, without_presolve)
            answer = answer if second.status == Status.UNDEFINED else second
            uncut |= self._kind.without_presolve
        if answer.status == Status.UNBOUNDED and program.costs.any():
            # Only a problem that has a solution can be unbounded.
            some = self._confirmed(program.without_objective(), uncut, may_reduce)
            return answer if some.status.has_solution else some
        return Answer(Status.INFEASIBLE) if answer.status == Status.UNBOUNDED else answer

    def _reduced(self, program: Program, settings: Settings) -> Answer:
        if program.row_count + program.column_count < _REDUCE_FROM or program.is_integer.any():
            return self._run(program, settings)
        from mathprog_core.solver.reduction import Reduction, Substitution, defining_entries

        earlier = self._warm and self._warm.reduction
        reduction = (earlier and earlier.repeated(program)) or Reduction(program)
        if self._warm:
            self._warm.reduction = reduction
        own, other = defining_entries(reduction.remainder)
        if len(own) < _SUBSTITUTE_FROM:
            return reduction.restore(self._run(reduction.remainder, settings))
        substitution = Substitution(reduction.remainder, own, other)
        return reduction.restore(substitution.restore(self._run(substitution.remainder, settings)))

    def _run(self, program: Program, settings: Settings) -> Answer:
        if not program.column_count:
            return answer_without_columns(program)
        progress = self._progress and self._pass_on_progress
        kind = self._kind.suited_to(program, settings)
        task = Task(settings, self._deadline, self._log, progress)
        warm, self._warm = self._warm, None
        if warm and kind is self._kind:
            return warm.answer(program, kind, task)
        backend = kind(task, program)
        answer = backend.run()
        backend.close()  # not after Ctrl-C, when the solver's thread may still be at work
        return answer

    def _pass_on_progress(self, progress: Progress) -> None:
        assert self._progress
        factor, seconds = self._objective_factor, time.monotonic() - self._started
        best, bound = (x and x / factor for x in (progress.objective, progress.bound))
        self._progress(progress._replace(seconds=seconds, objective=best, bound=bound))


def better(program: Program, first: Answer, second: Answer) -> Answer:
    """Of two solutions the better, and otherwise the answer that deserves more trust."""
    if first.values is None or second.values is None or Trust.WRONG in (first.trust, second.trust):
        is_solution = first.values is not None and second.values is None
        is_kept = first.trust > second.trust or (first.trust == second.trust and is_solution)
        return first if is_kept else second
    if second.trust == Trust.SOUND and first.trust == Trust.UNSURE:
        return second
    return first if program.gain(first.values, second.values) >= 0 else second


def _leans_out(program: Program, values: Numbers) -> bool:
    """Whether a row or the objective depends on a variable that is a hair outside its bounds."""
    inside = values.clip(*program.column_bounds)
    if np.array_equal(inside, values) or is_ordinary(program):
        return False
    return program.gain(values, inside) > SAME_OBJECTIVE or broken_row(program, inside) is not None


def _trust(program: Program, answer: Answer, infinity: float) -> Trust:
    """What an answer deserves, going by the numbers that the solver was given."""
    if answer.status in (Status.INFEASIBLE, Status.UNBOUNDED) and not is_tame(program):
        return Trust.WRONG if has_bound_beyond(program, infinity) else Trust.UNSURE
    if answer.values is not None and abs(answer.values).max(initial=0) >= infinity:
        return Trust.WRONG
    is_mip_optimum = answer.status == Status.OPTIMAL and program.is_integer.any()
    sizes = abs(program.coefficients[program.is_binding()]) if is_mip_optimum else np.empty(0)
    if sizes.max(initial=0) > _UNRELIABLE:
        return Trust.UNSURE
    return Trust.UNSURE if answer.stopped_by == NUMERICAL_TROUBLE else Trust.SOUND
