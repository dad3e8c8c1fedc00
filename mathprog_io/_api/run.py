"""One run, from the request to the outputs. It goes one way: data, instance, solution, outputs.

The first unit of work reads the data and runs the statements above `solve`. The second runs those
below it, and stores the solution. Whatever can be found wrong before the solve is, as that may be
long.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from mathprog_core.evaluation.instance import Instance
from mathprog_core.matrix.solution import Solution
from mathprog_core.syntax.expressions import Literal
from mathprog_core.syntax.statements import CheckedModel, TableOut
from mathprog_core.tables.connections import Connections
from mathprog_core.tables.exchange import Exchange, InputOutput
from mathprog_core.tables.unit import DryRun
from mathprog_io._inputs.gathering import InputReader, check_table_options
from mathprog_io._outputs.files import read_solution, write_files
from mathprog_io._request.listener import Listener
from mathprog_io._request.request import Request
from mathprog_io._results.outcome import Outcome, explain, finish, generate, solve

if TYPE_CHECKING:
    from mathprog_core.solver.warm import WarmStart
    from mathprog_io._targets.lineage import Input


def run(
    model: CheckedModel,
    request: Request,
    listener: Listener,
    instance: Instance | None = None,
    warm: WarmStart | None = None,
) -> Outcome:
    """With an `instance`, the data has been read already."""
    exchange, options = listener.open_exchange(request.dsn), request.solving(listener.solver_log)
    will_solve = not request.check and request.read_solution is None
    check_table_options(request)
    if not request.check:  # the statements above solve may write, before these are tried
        tables = (each for each in model.below_solve if isinstance(each, TableOut))
        names = (a.value for t in tables for a in t.arguments[1:2] if isinstance(a, Literal))
        Connections(request.dsn).refuse_faulty(map(str, names))
    if will_solve and options.needs_checking and not instance:
        from mathprog_core.solver.solving import check_options

        check_options(options)
    if request.dry_run:
        exchange.dry_run = listener.dry_run = DryRun()
        request = _without_files(request, exchange)
    outputs = _Outputs(model, request, exchange, listener)

    with exchange.unit_of_work(), outputs.for_model() as io:
        if not instance:
            reader = InputReader(model, request, exchange, listener)
            model, data = reader.read(before_statements=True)
            instance = Instance(model, data, seed=request.seed, glpsol_order=request.like_glpsol)
        outcome = generate(instance, io, listener)
    outputs.write_problem(instance)
    if request.check:
        outputs.list_inputs(outcome)
        if request.checks_outputs:
            with exchange.unit_of_work(is_trial=True):
                for binding in instance.foreseen_outputs(exchange, model.below_solve):
                    exchange.check(binding)
        return outputs.with_account(outcome)

    outputs.probe(outcome, will_solve)
    if request.read_solution is None:
        outcome = solve(outcome, options, listener, warm)
    else:
        path, like_glpsol = request.read_solution, request.like_glpsol
        solution = read_solution(path, instance, listener, like_glpsol=like_glpsol)
        listener.solution = solution = solution.gated(options.required_gap)
        outcome = outcome._replace(solution=solution)

    with exchange.keeping_unsaved_files():
        writes_last = request.like_glpsol and outcome.solved
        if not writes_last:
            outputs.write_files(instance, outcome.solution)
        if will_solve:
            outcome = explain(outcome, options, listener)
        try:
            outcome = outputs.write_results(outcome)
        finally:  # a statement that fails must not cost the solution
            if writes_last:
                outputs.write_files(instance, outcome.solution)
        outputs.write_page(outcome := outputs.with_account(outcome))
    return outcome


def _without_files(request: Request, exchange: Exchange) -> Request:
    """For a dry run, which only sees that the files of its options could be written."""
    later = [] if request.check else [*request.solution_files.values(), request.report]
    paths = [*request.problem_files.values(), *later, request.display_file, request.log_file]
    with exchange.unit_of_work():
        for path in filter(None, paths):
            exchange.unit.stage(path)
            exchange.unit.would_change(path)
    return request._replace(problem_files={}, solution_files={}, report=None)


def export(model: CheckedModel, request: Request, listener: Listener) -> dict[str, str]:
    """Read the data in one unit of work, and write it to `request.to` in another."""
    from mathprog_io._model.table_statements import outside_inputs, read_tables_alone
    from mathprog_io._outputs.exporting import write_export
    from mathprog_io._targets.tables import Tables
    from mathprog_io._targets.target import open_target

    assert request.to is not None
    check_table_options(request)
    target = open_target(request.to, request.table_options)
    exchange = listener.open_exchange(request.dsn)
    with exchange.unit_of_work():
        model, data = InputReader(model, request, exchange, listener).read()
        inputs = outside_inputs(model)
        given = read_tables_alone(model, inputs, data, exchange, request.seed).given()
    listener.writing("problem data", target.place)
    with exchange.unit_of_work():
        names = write_export(tables := Tables(target, exchange), model, given, data.symbols)
    tables.summarise()
    return names


class _Outputs:
    """The outputs that a request asks for. Making this checks what needs no data."""

    def __init__(
        self, model: CheckedModel, request: Request, exchange: Exchange, listener: Listener
    ) -> None:
        self._request, self._exchange, self._listener = request, exchange, listener
        self._saving = None
        self._page = None
        if request.save_solution is not None:
            from mathprog_io._outputs import store

            self._saving = store.Saving(model, request, exchange)
        if request.show:
            from mathprog_io._results.terminal import names_to_show

            names_to_show(model, request.show)
        if request.worth:
            from mathprog_io._results.worth import names_to_value

            names_to_value(model, request.worth)
        if request.report is not None:
            from mathprog_io._report import page

            self._page = page.Page(request.report)
        if not request.outputs:
            from mathprog_core.tables.recorder import Recorder

            self._trial = listener.open_exchange(request.dsn)
            self._recorder = Recorder(self._trial)

    @contextmanager
    def for_model(self) -> Iterator[InputOutput]:
        """What the model's statements read and write through. Without outputs, it is a trial."""
        if self._request.outputs:
            yield self._exchange
            return
        with self._trial.unit_of_work(is_trial=True):
            self._recorder.restart(commits=False)
            yield self._recorder

    def write_problem(self, instance: Instance) -> None:
        request, problem = self._request, instance.problem
        maximize = problem.maximize if request.maximize is None else request.maximize
        instance.problem = problem._replace(name=request.name or problem.name, maximize=maximize)
        self._listener.problem = instance.problem
        self._listener.generated(instance.problem)
        self.write_files(instance, None)

    def probe(self, outcome: Outcome, will_solve: bool) -> None:
        """Fail now if an output that is still to come cannot be written."""
        if self._saving:
            self._saving.probe(outcome)
        pages = [self._page.path] if self._page else []
        with self._exchange.unit_of_work():
            if will_solve and self._request.outputs:
                outcome.instance.probe_outputs(self._exchange)
            for path in (*self._request.solution_files.values(), *pages):
                self._exchange.unit.stage(path)
        if self._page:
            self._page.refuse_to_replace(self.with_account(outcome).files)

    def write_files(self, instance: Instance, solution: Solution | None) -> None:
        """Those of the solution, or else those of the problem."""
        request = self._request
        write_files(
            request.solution_files if solution else request.problem_files,
            instance,
            solution,
            self._listener,
            self._exchange.unsaved,
            like_glpsol=request.like_glpsol,
            like_presolver=request.like_glpsol and request.highs.get("presolve") != "off",
        )

    def write_results(self, outcome: Outcome) -> Outcome:
        """The second unit of work: the statements below `solve`, and the stored solution."""
        exchange, saving, solution = self._exchange, self._saving, outcome.solved
        with exchange.unit_of_work():
            if saving:
                saving.lock_early(outcome)
            if solution:
                with self.for_model() as io:
                    finish(outcome, io, self._listener)
            inputs = self.list_inputs(outcome)
            if saving:
                saving.append(outcome, inputs)
        if solution:
            self._listener.finished_model()
        self._listener.run_id = saving.committed_id() if saving and not exchange.dry_run else None
        return outcome._replace(run_id=self._listener.run_id)

    def list_inputs(self, outcome: Outcome) -> Sequence[Input]:
        """All that the run has read. Hashing it is left to a run that is stored or has `--json`."""
        if not (self._saving or self._request.as_json):
            return ()
        from mathprog_io._inputs.lineage import InputLister

        lister, history = InputLister(outcome.model, self._request), outcome.instance.history
        found = lister.data(outcome.instance.data, history.reads)
        rows = (dict(zip(each._fields, each[:-1], strict=False)) for each in found)
        self._listener.inputs_read = [row for row in rows if row["kind"] != "option"]
        return [*lister.common, *lister.facts(history), *found] if self._saving else found

    def write_page(self, outcome: Outcome) -> None:
        if page := self._page:
            from mathprog_io._report.run_page import write_run_page

            unsaved = self._exchange.unsaved
            self._listener.writing("report", page.path)
            write_run_page(page, outcome, self._request.show, unsaved)
            if not (unsaved and page.path in unsaved.held):
                self._listener.wrote("report", page.path)

    def with_account(self, outcome: Outcome) -> Outcome:
        """With what the run has printed, said and used so far."""
        listener, exchange = self._listener, self._exchange
        sources = [source.name for source in outcome.model.sources]
        files = [*sources, *self._request.data_files, *exchange.table_files]
        return outcome._replace(
            output="".join(listener.output),
            warnings=list(listener.warnings),
            notes=list(listener.notes),
            case=self._request.case(),
            files=[*files, *(each.place for each in exchange.committed)],
        )
