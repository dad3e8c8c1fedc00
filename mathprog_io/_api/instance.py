"""A generated problem that is kept, changed and solved again."""

from __future__ import annotations

import time
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from typing import TYPE_CHECKING, Any

from mathprog_core.data.given import ModelData
from mathprog_core.evaluation.reuse import KeptInstance, regenerated
from mathprog_core.redaction import shown_location
from mathprog_core.solver.solving import check_options
from mathprog_core.solver.warm import WarmStart
from mathprog_core.tables.exchange import Exchange
from mathprog_io._api import run
from mathprog_io._api.logger import LoggingListener, logger
from mathprog_io._api.result import Matrix, Result
from mathprog_io._inputs.changes import Changer, split_operator, warn_of_small_parts
from mathprog_io._inputs.gathering import InputReader, check_table_options, checked_objective
from mathprog_io._inputs.holds import change_hold, held_case, warn_of_broken_bounds
from mathprog_io._inputs.kept_tables import KeptTables
from mathprog_io._inputs.precedence import winning_data
from mathprog_io._request.listener import Listener
from mathprog_io._request.request import Data, Only, Request, parse_only, request_of, sources_of
from mathprog_io._results.outcome import first_facts, size_text

if TYPE_CHECKING:
    from mathprog_io._api.model import Model

_SETTLED_AT_FIRST = {"self", "patch", "only", "seed", "dsn", "read_solution"}


class Instance:
    """A model with its data and its problem, for loops. Made by `Model.instance`.

    A change takes effect at once, or raises `MathProgError` and leaves all as it was. It is for
    one thread at a time.
    """

    _whole: ModelData  # before `_only` has narrowed it
    _only: Sequence[tuple[str, Any]]
    _kept: KeptInstance
    _tables: KeptTables | None = None
    remade: dict[str, str]
    """What the last change had evaluated again, and why, as in {"balance": "load changed"}."""

    def __init__(self, model: Model, data: Data, options: Mapping[str, Any]) -> None:
        defaults = {**(model.solve.__kwdefaults__ or {}), "warm_start": True}
        _refuse_unknown(options, defaults.keys() - {"read_solution"}, "instance")
        self._tree, self._options = model._tree, {**defaults, **options, "self": model}
        request = self._request = request_of({**self._options, "data": data})
        self._options.update(patch=None, only=None)
        self._warnings: list[str] = []  # until the next result takes them
        self._case: dict[tuple[str, str], str] = {}  # the sources so far, by label and name
        self._warm, self._solve_count = WarmStart(), 0
        check_table_options(request)
        if request.solving().needs_checking:
            check_options(request.solving())
        with self._changing() as (exchange, listener, tables):
            reader = InputReader(self._tree, request, exchange, listener)
            self._configs, base = reader.configs, reader.base(None, reader.overridden())
            self._adopt(
                self._changed(base, reader, request, listener, tables),
                request.only,
                listener,
                tables,
            )
        self._note_case(request)

    def update(
        self, data: Data = None, *, patch: Data = None, only: Only = None, reread: bool = False
    ) -> None:
        """Give objects new data, and keep that of the others. The arguments are those of `solve`.

        `only` replaces the narrowing so far, and {} ends it. A `table IN` statement is read again
        if its arguments change, or with `reread`.
        """
        request = self._request._replace(data=sources_of(data), patch=sources_of(patch))
        with self._changing(reread) as (exchange, listener, tables):
            reader, new = InputReader(self._tree, request, exchange, listener), _own(self._whole)
            reader.configs = reader.configs or self._configs
            for place in (each for each in reader.paths if each not in reader.configs):
                layer = reader.scenario_data(place, new)
                warn_of_small_parts(new, layer, shown_location(place), listener.warn)
                new = winning_data(new, layer)
                new.overridden -= layer.given.keys()
                tables.built_on -= layer.given.keys()
            new = self._changed(new, reader, request, listener, tables)
            self._adopt(new, self._only if only is None else parse_only(only), listener, tables)
        self._note_case(request)

    def fix(self, name: str, values: Any) -> None:
        """Hold a variable's members at these values, in place of their bounds.

        `values` is what a parameter takes, such as rows of `Result[name]`, or one number for all.
        Here and below, `name` may have subscripts, as in "build[*,2030]".
        """
        self._hold("fix", name, values)

    def unfix(self, name: str, members: Any = None) -> None:
        """Give a variable its bounds back: all of it, or a list or DataFrame of its members."""
        self._hold("unfix", name, members)

    def drop(self, name: str, members: Any = None) -> None:
        """Lift a constraint, or some of its members. They stay as rows without bounds."""
        self._hold("drop", name, members)

    def restore(self, name: str, members: Any = None) -> None:
        """Undo `drop`."""
        self._hold("restore", name, members)

    def solve(self, *, outputs: bool = True, **options: Any) -> Result:
        """Solve the problem as it stands. Later changes leave the result alone.

        Without `outputs`, the model's `table OUT`, `printf` and `display` statements write nothing.
        Other arguments of `Model.instance`, such as `scenario` or `objective`, hold for this solve.
        """
        _refuse_unknown(options, self._options.keys() - _SETTLED_AT_FIRST, "solve")
        options = {**self._options, **options, "outputs": outputs}
        request = request_of(options)._replace(data=self._request.data, patch=self._request.patch)
        listener, current = LoggingListener(options), self._kept
        listener.warnings += self._warnings
        data, warm = _own(current.data), self._warm if request.warm_start else None
        with listener.working():
            if request.objective != self._request.objective:
                data.objective = checked_objective(current.model, request, listener)
            instance = KeptInstance(
                current.model, data, current.seed, current, is_silent=not outputs
            )
            for note in self._notes:
                listener.note(note)
            self._warn_of_stale_tables(instance, listener)
            warn_of_broken_bounds(current, listener.warn)
            outcome = run.run(self._tree, request, listener, instance, warm)
        logger.info("The solver began %s", warm.note if warm else "from nothing")
        self._warnings, self._solve_count = [], self._solve_count + 1
        case = request._replace(data=(), patch=(), only=self._only).case() + held_case(current)
        case += ((label, text) for (label, _), text in self._case.items())
        result = Result(outcome._replace(case=case), listener)
        weakref.finalize(result, instance.release).atexit = False
        return result

    def matrix(self) -> Matrix:
        """The problem as it stands."""
        problem = self._kept.problem
        own = {
            part: getattr(problem, part).copy() for part in ("coefficients", "columns", "starts")
        }
        problem = problem._replace(**own, symbols=copy(problem.symbols))
        return Matrix(problem, self._warnings + self._notes)

    def __repr__(self) -> str:
        return (
            f"<mathprog_io.Instance of {self._tree.source.name}: {size_text(self._kept.problem)}>"
        )

    def __reduce__(self) -> Any:
        raise TypeError("an Instance cannot be copied or pickled; make another from its Model")

    def _hold(self, verb: str, name: str, given: Any) -> None:
        with self._changing() as (_, listener, tables):
            new = _own(self._whole)
            change_hold(new, self._kept, verb, name, given, listener)
            self._adopt(new, self._only, listener, tables)

    @contextmanager
    def _changing(
        self, reread: bool = False
    ) -> Iterator[tuple[Exchange, LoggingListener, KeptTables]]:
        """A change reads in a unit of work that is only a trial, so that it writes nothing."""
        listener = LoggingListener(self._options)
        exchange = listener.open_exchange(self._request.dsn)
        with listener.working(), exchange.unit_of_work(is_trial=True):
            yield exchange, listener, KeptTables(exchange, self._tables, reread)
        self._warnings += (each for each in listener.warnings if each not in self._warnings)

    def _changed(
        self,
        data: ModelData,
        reader: InputReader,
        request: Request,
        listener: LoggingListener,
        tables: KeptTables,
    ) -> ModelData:
        """With the request's patches and mappings."""
        changer = Changer(self._tree, request.seed, listener, reader.scenario_data)
        patches = changer.patches(request.patch, data)
        tables.built_on -= reader.overridden()
        data = changer.changed(data, patches + changer.overrides(reader.mappings, data), tables)[1]
        entries = (split_operator(self._tree, *x) for each in reader.mappings for x in each.items())
        built = {str(key).partition("[")[0].strip() for key, sign, _ in entries if sign}
        built.update(*(step.needs for step in patches))
        for read in tables.reads.values():  # for those steps; they stay the tables' to fill
            for name, given in read.items() if isinstance(read, Mapping) else ():
                tables.built_on |= built & {name}
                if data.given.get(name) is given:
                    del data.given[name]
                    data.overriding.discard(name)
        return data

    def _adopt(
        self, whole: ModelData, only: Any, listener: LoggingListener, io: KeptTables
    ) -> None:
        """Generate the problem for this data, which `only` has yet to narrow."""
        seed, earlier = self._request.seed, vars(self).get("_kept")
        changer = Changer(self._tree, seed, narrowing := Listener(), lambda _, below: below)
        model, data = changer.changed(whole, changer.narrowings(only), io)
        if (
            patched := io.built_on & whole.overriding
        ):  # their tables are skipped, but may have moved
            bare = winning_data(whole)
            bare.given = {name: x for name, x in bare.given.items() if name not in patched}
            bare.overriding -= patched
            changer.with_tables(model, bare, bare, patched, io)
        facts, reads = first_facts(model, time.time()), dict[int, Any]() if io.reread else None
        made = regenerated(model, data, seed, earlier, io, facts, reads, listener)
        self._whole, self._only, self._kept, self.remade = whole, only, made, dict(made.remade)
        self._tables, self._notes = io, narrowing.notes  # each result has those that hold for it
        if earlier:
            earlier.release()
            logger.info("Made again: %s", made.remade_text())

    def _note_case(self, request: Request) -> None:
        for label, text in request._replace(scenario=None, only=()).case():
            self._case.pop(key := (label, text.partition("=")[0]), None)
            self._case[key] = text

    def _warn_of_stale_tables(self, instance: KeptInstance, listener: LoggingListener) -> None:
        """Where a change cannot be seen, as in a database, the second solve says that it may be."""
        assert self._tables
        names = instance.model.filled_by_tables - self._whole.overriding
        if "the matrix" in instance.remade:  # then the solve reads them, unless they are narrowed
            names &= instance.data.overriding
        names |= self._tables.built_on
        for doubt in self._tables.doubts(names, of_unknown=self._solve_count == 1):
            listener.warn(doubt)


def _own(data: ModelData) -> ModelData:
    """A copy that can take new objects and symbols, even while another thread reads a result."""
    data = winning_data(data)
    data.symbols = copy(data.symbols)
    return data


def _refuse_unknown(options: Mapping[str, Any], known: set[str], method: str) -> None:
    if names := sorted(options.keys() - known):
        raise TypeError(f"{method}() got an unexpected keyword argument {names[0]!r}")
