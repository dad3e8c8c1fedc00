"""The care that a program gets when its numbers are far apart in size."""

import time

import numpy as np

from mathprog_core.matrix.answer import Answer, Trust, cleaned, holds_closely
from mathprog_core.matrix.program import Bounds, Program
from mathprog_core.matrix.solution import Status
from mathprog_core.solver.attempts import SAME_OBJECTIVE, Solver, better
from mathprog_core.solver.scaling import LARGEST_COEFFICIENT, NOISE, is_ordinary, is_wild, sizes_in

# The steps of exact arithmetic that an answer is worth. A million take about five seconds.
_STEPS = {Trust.SOUND: 5_000, Trust.UNSURE: 50_000, Trust.WRONG: 1_000_000}
# Beyond these, it is not worth starting.
_STEPS_PER_ENTRY, _MOST_INTEGERS = 10, 30
_REACHES = 1e5, 1e8, 1e11
_SECOND_OPINION_SECONDS, _SECOND_OPINION_SHARE = 1.0, 0.1
_SAME = 1e-9


def careful_answer(solver: Solver, program: Program) -> Answer:
    """The solver's answer, with big-Ms made smaller first, and checked exactly if that is quick."""
    is_mip = program.is_integer.any()
    # A solver that is not asked cannot crash.
    if is_mip and not solver.is_rough and (exact := _at_a_glance(program)):
        return exact
    answer, solved = _mip_answer(solver, program) if is_mip else (solver.answer(program), program)
    if solver.is_rough or (answer.stopped_by and answer.trust == Trust.SOUND):
        return answer
    if solved is not program and answer.trust == Trust.SOUND and is_ordinary(solved):
        return answer
    is_suspect = (is_mip or _is_within_reach(program, _STEPS[Trust.UNSURE])) and is_wild(solved)
    if is_mip and is_suspect:
        answer = _with_best_rest(solver, program, answer)
    steps = _STEPS[min(answer.trust, Trust.UNSURE) if is_suspect else answer.trust]
    return _arbitrated(program, answer, steps) if _is_within_reach(program, steps) else answer


def _at_a_glance(program: Program) -> Answer | None:
    from mathprog_core.solver.exact import exact_answer

    steps = _STEPS[Trust.SOUND]
    is_worth_it = _is_within_reach(program, steps) and is_wild(program) and not _is_rounded(program)
    return exact_answer(program, steps) if is_worth_it else None


def _with_best_rest(solver: Solver, program: Program, answer: Answer) -> Answer:
    """A MIP's optimum cannot be checked, but that of the LP with its integers fixed can."""
    if answer.values is None or answer.trust == Trust.WRONG:
        return answer
    dropped, rest = solver.dropped, solver.answer(program.with_integers_at(answer.values))
    solver.dropped = dropped
    if rest.status == Status.UNBOUNDED:
        return rest
    if rest.values is not None and program.gain(rest.values, answer.values) > SAME_OBJECTIVE:
        return answer._replace(values=rest.values, trust=min(rest.trust, Trust.UNSURE))
    return answer._replace(trust=Trust.UNSURE) if rest.trust == Trust.WRONG else answer


def _mip_answer(solver: Solver, program: Program) -> tuple[Answer, Program]:
    """The answer, and the program with the big-Ms that it took.

    Any solution limits the objective, that limits the variables, and they limit the big-Ms.
    """
    from mathprog_core.solver.tightening import big_ms, with_smaller_big_ms

    def largest(program: Program) -> float:
        return float(abs(program.coefficients[big_ms(program)]).max(initial=0))

    safe = with_smaller_big_ms(program) if largest(program) else program
    began, found, guess = time.monotonic(), Answer(Status.INFEASIBLE), safe
    for reach in _REACHES:
        guess = with_smaller_big_ms(safe, reach=reach) if largest(safe) else safe
        if np.array_equal(guess.coefficients, safe.coefficients):  # none, or all are needed
            return solver.answer(safe), safe
        if (found := solver.any_solution(guess)).status != Status.INFEASIBLE:
            break
    if found.status == Status.UNBOUNDED:
        return found, guess
    if found.values is not None:
        safe = with_smaller_big_ms(safe, program.objective(found.values))
    if largest(safe) > LARGEST_COEFFICIENT:
        found = solver.answer(guess)
        if found.values is not None and found.trust == Trust.SOUND:
            safe = with_smaller_big_ms(safe, program.objective(found.values))
        if largest(safe) > LARGEST_COEFFICIENT:
            trust = found.trust if found.status == Status.FEASIBLE else Trust.WRONG
            return found._replace(trust=trust), safe
    answer = _no_worse(program, solver.answer(safe), found)
    if not largest(safe) or (answer.stopped_by and answer.trust == Trust.SOUND):
        return answer, safe
    # Nothing limits them. The guess may lose the optimum, but the solver is surer to find its own.
    seconds = max(_SECOND_OPINION_SECONDS, _SECOND_OPINION_SHARE * (time.monotonic() - began))
    with solver.within(np.inf if answer.trust == Trust.WRONG else seconds):
        return _no_worse(program, answer, solver.answer(guess)), safe


def _no_worse(program: Program, answer: Answer, other: Answer) -> Answer:
    """`other` answers a part of the program. If it beats the whole's optimum, that is none."""
    if other.values is None or other.trust == Trust.WRONG:
        return answer
    if answer.stopped_by and answer.trust == Trust.SOUND:  # a limit, and so no optimum
        return better(program, answer, other)._replace(stopped_by=answer.stopped_by)
    if answer.values is not None and answer.trust != Trust.WRONG:
        if program.gain(other.values, answer.values) <= SAME_OBJECTIVE:
            return answer
    elif answer.status == Status.UNBOUNDED:
        return answer
    return other._replace(trust=Trust.UNSURE)


def _arbitrated(program: Program, answer: Answer, steps: int) -> Answer:
    """The exact answer, unless the solver's is as good, or they differ by the data's rounding."""
    from mathprog_core.solver.exact import exact_answer

    is_rounded = _is_rounded(program)
    if is_rounded and answer.trust == Trust.SOUND and sizes_in(program).min() < NOISE:
        return answer
    exact = exact_answer(program, steps)
    if exact and is_rounded and exact.status == Status.INFEASIBLE:
        exact = exact_answer(program._replace(row_bounds=_widened(program.row_bounds)), steps)
    if exact is None:
        return answer
    is_rival = answer.status == Status.OPTIMAL and answer.trust != Trust.WRONG
    if answer.values is None or not is_rival or exact.status == Status.UNBOUNDED:
        return exact
    values = cleaned(program, answer.values)
    if exact.exact_objective is None:
        is_kept = is_rounded and holds_closely(program, values, _SAME)
    else:
        lead = (program.objective(values) - exact.exact_objective) * (1 if program.maximize else -1)
        same = _SAME * abs(exact.exact_objective)
        is_kept = holds_closely(program, values) and lead >= -same and (lead <= same or is_rounded)
    return answer._replace(trust=Trust.SOUND) if is_kept else exact


def _is_within_reach(program: Program, steps: int) -> bool:
    is_short = len(program.columns) * _STEPS_PER_ENTRY <= steps
    return is_short and int(program.is_integer.sum()) <= _MOST_INTEGERS


def _is_rounded(program: Program) -> bool:
    """Whether a number has so many decimals that it is likely not quite the one that is meant."""
    return any(size % 1 and float(f"{size:.7g}") != size for size in sizes_in(program).tolist())


def _widened(bounds: Bounds) -> Bounds:
    lower, upper = bounds
    return Bounds(lower * (1 - NOISE * np.sign(lower)), upper * (1 + NOISE * np.sign(upper)))
