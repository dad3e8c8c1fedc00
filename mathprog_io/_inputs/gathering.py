"""Gathers a run's data: from the model's data section or from files and targets, then mappings.

All of it is read within the caller's unit of work, which the model's own tables then share.
"""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import filterfalse
from typing import Any

from mathprog_core.data.given import ModelData
from mathprog_core.data.log import FaultLog
from mathprog_core.data.section import read_data_section
from mathprog_core.errors import ModelError, listed
from mathprog_core.evaluation.instance import Instance
from mathprog_core.storage.compression import split_suffix
from mathprog_core.syntax import statements as s
from mathprog_core.tables.exchange import Exchange
from mathprog_core.text import read_source
from mathprog_io._model.objects import data_objects, with_constants_open
from mathprog_io._request import locations
from mathprog_io._request.listener import Listener
from mathprog_io._request.request import Request


class InputReader:
    """Reads the data that a request names. `paths` are its files, targets and `configs`."""

    def __init__(
        self, model: s.CheckedModel, request: Request, exchange: Exchange, listener: Listener
    ) -> None:
        self.paths: list[str] = []
        self.mappings: list[Mapping[str, Any]] = []
        self._model, self._request, self._exchange = model, request, exchange
        self._listener = listener
        for source in request.data:
            if isinstance(source, Mapping):
                self.mappings.append(source)
            elif locations.is_location(source):
                self.paths.append(locations.location_of(source))
            else:
                raise TypeError(
                    f"data takes file names and mappings, not a {type(source).__name__}; "
                    "give a value under its name, as in data={'demand': value}"
                )
        self.configs = list(filter(_is_config, self.paths))
        if request.settings:
            from mathprog_io._inputs.overrides import parse_setting

            self.mappings += [dict([parse_setting(setting)]) for setting in request.settings]
        for warning in request.connections_as_paths():
            exchange.warn(warning)
        exchange.check_connections(model)

    def read(
        self, fault_log: FaultLog | None = None, *, before_statements: bool = False
    ) -> tuple[s.CheckedModel, ModelData]:
        """The model to run, which is a copy if a constant in it is given a value, and its data.

        With `before_statements`, the statements above `solve` will follow in this unit of work.
        """
        model, request = self._model, self._request
        data = self.base(fault_log, self.overridden(), before_statements)
        if any(self.mappings) or request.patch or request.only:
            from mathprog_core.tables.recorder import Recorder
            from mathprog_io._inputs.changes import Changer

            changer = Changer(model, request.seed, self._listener, self.scenario_data)
            steps = changer.patches(request.patch, data) + changer.overrides(self.mappings, data)
            steps += changer.narrowings(request.only)
            if before_statements and any(step.needs for step in steps):
                self._announce_changes(data, [name for step in steps for name in step.changes])
            io = Recorder(self._exchange, log=fault_log) if fault_log else self._exchange
            model, data = changer.changed(data, steps, io)
        else:
            model = with_constants_open(model, data.given)
        has_tables = any(isinstance(each, s.TableStatement) for each in model.above_solve)
        if before_statements and not has_tables:  # then let go of the sources now
            self._exchange.restart(commits=True)
        return model, data

    def overridden(self) -> set[str]:
        """The mappings' keys, but for those whose value builds on the data below."""
        return {
            str(key).strip()
            for mapping in self.mappings
            for key, value in mapping.items()
            if not (isinstance(value, str) and value.lstrip().startswith(("*=", "+=")))
        }

    def base(
        self,
        fault_log: FaultLog | None = None,
        overridden: Collection[str] = (),
        before_statements: bool = False,
    ) -> ModelData:
        """As in glpsol, any data file stands in place of the data section. So does a target."""
        model, data = self._model, ModelData(fault_log=fault_log)
        data.objective = checked_objective(model, self._request, self._listener)
        if not self.paths and model.data_start is not None:
            self._listener.reading("data section", model.source.name)
            read_data_section(model, model.source, model.data_start, data)
            for table in model.statements:
                if isinstance(table, s.TableIn) and table.span.source in model.tables_files:
                    for each in table.filled:  # the section may be a mere example
                        data.given.pop(each.name, None)
        self._listener.finished_reading(model.source, model.data_start if self.paths else None)
        others = self._read_data_files(self.paths, data)
        if before_statements and any(map(locations.is_connection, others)):
            self._announce_changes(data, overridden)
        self._read_targets(others, data, overridden, None)
        return data

    def scenario_data(self, location: str, below: ModelData) -> ModelData:
        """The layer that a patch, or a scenario's data file or target, makes."""
        data, path = ModelData(below.symbols), locations.location_of(location)
        if _is_config(path):
            message = f"{path} is otoole's config, which goes with -d and not with a scenario"
            raise ModelError(message)
        if self._read_data_files([path], data):
            self._read_targets([path, *self.configs], data, (), below)
        return data

    def _read_data_files(self, paths: Sequence[str], data: ModelData) -> list[str]:
        """Returns the other paths: the targets and otoole's configs."""
        others = [path for path in paths if _is_config(path) or _holds_tables(path)]
        for path in (path for path in paths if path not in others):
            self._listener.reading("data section", path)
            try:
                read_data_section(self._model, source := read_source(path), 0, data)
            except ModelError:
                _refuse_lone_table(path)
                raise
            self._listener.finished_reading(source, None)
        return others

    def _read_targets(
        self, paths: list[str], data: ModelData, pending: Collection[str], below: ModelData | None
    ) -> None:
        if not paths:
            return
        from mathprog_io._inputs.importing import TargetImport
        from mathprog_io._inputs.otoole import read_configs
        from mathprog_io._inputs.shapes import Intake
        from mathprog_io._targets.tables import Tables
        from mathprog_io._targets.target import open_target

        config, targets = read_configs(list(filter(_is_config, paths))), []
        for path in filterfalse(_is_config, paths):
            target = open_target(path, self._request.table_options, locations.INPUT)
            targets.append(Tables(target, self._exchange))
            self._listener.reading("data section", target.place)
            targets[-1].begin_reading()
        intake = Intake(self._model, data, below, pending, self._listener.warn)
        TargetImport(intake, targets, config, self._listener).run()

    def _announce_changes(self, data: ModelData, overridden: Collection[str]) -> None:
        """Locks and settings must come before a database's snapshot, which `-d` will take."""
        statements = [
            each
            for each in self._model.above_solve
            if isinstance(each, s.TableOut)
            or (isinstance(each, s.TableIn) and any(";" in a.span.text for a in each.arguments[2:]))
        ]
        if statements:
            lacking = (d for d in data_objects(self._model) if d.name not in data.given)
            pending = {each.name for each in lacking if not each.assigned}
            pending |= {key.partition("[")[0].strip() for key in overridden}
            Instance(self._model, data).announce(self._exchange, statements, pending)


def check_table_options(request: Request, more_data: Iterable[object] = ()) -> None:
    """Refuse an option that none of the request's targets takes, nor one among `more_data`."""
    if request.table_options:
        from mathprog_io._targets.target import refuse_unused_options

        sources = filter(locations.is_location, (*request.data, *request.patch, *more_data))
        paths = map(locations.location_of, sources)
        scenarios = filter(locations.is_location, [request.scenarios])
        inputs = [*filter(_holds_tables, paths), *scenarios]
        results = filter(locations.is_location, (request.save_solution, request.to))
        refuse_unused_options(request.table_options, list(results), inputs)


def checked_objective(model: s.CheckedModel, request: Request, listener: Listener) -> str | None:
    names = [n for n, each in model.declarations.items() if each.noun == "objective"]
    if request.objective is not None and request.objective not in names:
        hint = f"Its objectives are: {listed(names)}." * bool(names)
        raise ModelError(f"{model.source.name} has no objective {request.objective}", None, hint)
    if request.objective is None and len(names) > 1 and not (request.like_glpsol or request.to):
        listener.note(
            f"the first objective, {names[0]}, is optimised, and not {listed(names[1:])}. "
            "To choose, pass --objective NAME (in Python, objective)."
        )
    return request.objective


def _holds_tables(path: str) -> bool:
    if locations.is_text_file(path) and not (os.path.isdir(path) or "://" in path or "=" in path):
        return False  # known without importing what only tables need
    from mathprog_io._targets.target import holds_tables

    return holds_tables(path)


def _is_config(path: str) -> bool:
    return split_suffix(path)[0].lower().endswith((".yaml", ".yml")) and not _holds_tables(path)


def _refuse_lone_table(path: str) -> None:
    """These are easily taken for what `-d` reads, and are no data sections."""
    from mathprog_io._targets.target import file_driver

    hint = locations.database_hint(path)
    if file_driver(path):
        hint = "For such files, name their folder, with a file for each set and parameter."
    elif path.lower().endswith((".xls", ".ods")):
        hint = "Save the workbook as .xlsx."
    elif path.startswith(("http://", "https://")) and path.endswith("/"):
        hint = "A web server's folders cannot be listed. Name a zip file of the tables."
    if hint:
        raise ModelError(f"{path} is no MathProg data file", None, hint)
