"""What a caller asks for. The commands and the Python API both say it in these terms."""

from __future__ import annotations

import operator
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from numbers import Real
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

from mathprog_core.solver.options import DEFAULT_SOLVER, OptionValue, SolverOptions
from mathprog_core.storage.addresses import normalized, scheme_of
from mathprog_core.tables.connections import Connections, Dsns
from mathprog_core.tables.devices import file_key, is_device
from mathprog_io._request.locations import (
    FilePath,
    Location,
    connections_of,
    is_connection,
    is_location,
    location_of,
    with_named_connections,
)

DataSource: TypeAlias = "Location | Mapping[str, Any]"
Data: TypeAlias = "DataSource | Iterable[DataSource] | None"
Only: TypeAlias = Mapping[str, Any] | str | Sequence[str] | None
TableOptions: TypeAlias = Mapping[str, str | float] | None

_LARGEST_SEED = 2**31 - 1


class Request(NamedTuple):
    """All that is asked of a command, or of its namesake in Python. Each takes what concerns it.

    The fields have the names of the Python API's arguments. `settings` are the NAME=VALUE texts of
    `--set`. `problem_files` and `solution_files` give a path for each of glpsol's flags, such as
    `wlp` or `output`. `name` and `maximize` replace the model's own. With `like_glpsol`, files and
    `display` have glpsol's order of columns and members, and solution files are written last.
    """

    model: str = ""
    job: str | None = None
    tables: Sequence[str] = ()
    # The data
    data: Sequence[DataSource] = ()
    settings: Sequence[str] = ()
    patch: Sequence[DataSource] = ()
    only: Sequence[tuple[str, Any]] = ()  # a set's name, and the members to keep
    objective: str | None = None
    dsn: Dsns = ()
    table_options: Mapping[str, str] = MappingProxyType({})
    seed: int = 1
    is_seed_picked: bool = False
    # The solve
    check: bool = False
    checks_outputs: bool = False
    read_solution: FilePath | None = None
    time_limit: float | None = None
    mip_gap: float | None = None
    require_gap: float | None = None
    relax: bool = False
    highs: Mapping[str, OptionValue] = MappingProxyType({})
    solver: str = DEFAULT_SOLVER
    solver_options: Mapping[str, OptionValue] = MappingProxyType({})
    name: str | None = None
    maximize: bool | None = None
    like_glpsol: bool = False
    warm_start: bool = True
    # The outputs
    outputs: bool = True  # those of the model's own statements
    dry_run: bool = False
    problem_files: Mapping[str, str] = MappingProxyType({})
    solution_files: Mapping[str, str] = MappingProxyType({})
    report: str | None = None
    show: Sequence[str] = ()
    worth: str | Sequence[str] = ()
    save_solution: Location | None = None
    save_only: str | Sequence[str] = ()
    skip_zeros: bool = False
    save_inputs: bool = False
    scenario: str | None = None
    to: Location | None = None
    # A sweep
    scenarios: Any = None
    scenario_table: str | None = None
    output_folder: FilePath = "sweep-output"
    workers: int | None = None
    scheduler: str | None = None
    # Stored runs
    target: Location = ""
    runs: Sequence[str] = ()
    # A command's own words
    display_file: str | None = None
    log_file: str | None = None
    as_json: bool = False
    profile: bool = False

    def solving(self, log: Callable[[str], None] | None = None) -> SolverOptions:
        limits, own = (self.time_limit, self.mip_gap), self.solver_options
        options = SolverOptions(*limits, self.relax, self.highs, log, self.solver, own)
        return options._replace(required_gap=self.require_gap).checked()

    @property
    def data_files(self) -> list[str]:
        sources = *self.data, *self.patch
        return [os.fspath(each) for each in sources if isinstance(each, str | os.PathLike)]

    def case(self) -> list[tuple[str, str]]:
        """What sets this run apart from others of its model: labels, and texts to be redacted."""
        case = [("scenario", str(self.scenario))] * (self.scenario is not None)
        for label, sources in ("data", self.data), ("tables", self.tables), ("patch", self.patch):
            for source in sources:
                if not isinstance(source, Mapping):
                    case.append((label, location_of(source)))
                    continue
                for name, value in source.items():
                    text = f"{name}={value}" if isinstance(value, str | Real) else str(name)
                    case.append(("given" if label == "data" else label, text))
        case += (("only", f"{name}={members}") for name, members in self.only)
        return case + [("set", setting) for setting in self.settings]

    def connections_as_paths(self) -> list[str]:
        """A warning for each path that is also a connection's name, and may be meant as that."""
        folder, warnings = os.path.dirname(self.job or ""), []
        for path in (*self.data, self.save_solution, self.to, self.scenarios):
            name = path.removeprefix(os.path.join(folder, "")) if isinstance(path, str) else ""
            if re.fullmatch(r"[\w-]+", name) and Connections(self.dsn).defines(name):
                warnings.append(
                    f"{name} is taken for a file or folder. For the connection, write dsn:{name}."
                )
        return warnings

    def clash(self) -> str | None:
        """A complaint, if an output would replace the model, a data file or another output.

        Or if it is a database's URL.
        """
        inputs = self.model, *self.tables, *self.data_files, *filter(None, [self.job])
        taken = {_file_of(path): "an input" for path in inputs}
        if self.save_solution:
            taken[_file_of(str(self.save_solution))] = "where solutions are stored"
        if self.read_solution and self.read_solution != self.solution_files.get("write"):
            taken[_file_of(str(self.read_solution))] = "an input"
        files = *self.problem_files.values(), *self.solution_files.values()
        for path in filter(None, (self.display_file, self.log_file, self.report, *files)):
            if is_device(path):
                continue
            if scheme_of(path) and is_connection(path):
                return f"{path} is a URL of a database, where an output file is expected"
            if role := taken.get(_file_of(path)):
                return f"{path} is {role}, and would be overwritten"
            taken[_file_of(path)] = "another output too"
        return None


def added(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """The options of two places together. Those that both have are repeatable, and add up."""
    both = {**first, **second}
    for name in first.keys() & second.keys():
        if isinstance(first[name], dict):
            both[name] = first[name] | dict(second[name] or {})
        else:
            both[name] = [*first[name], *as_list(second[name])]
    return both


def as_list(value: object) -> list[Any]:
    """The values of a repeatable option, of which Python may give one alone."""
    if isinstance(value, list | tuple | set | Mapping):
        return list(value)
    return [] if value is None else [value]


def _file_of(location: str) -> str:
    return file_key(normalized(location.removeprefix("sqlite:///")))


def parse_only(only: Any) -> list[tuple[str, Any]]:
    """From a mapping, or from texts such as `YEAR=2020..2030`. Raises ValueError."""
    if isinstance(only, Mapping):
        return list(only.items())
    pairs = [text.partition("=") for text in ([only] if isinstance(only, str) else only or ())]
    if wrong := ["".join(pair) for pair in pairs if not all(pair)]:
        raise ValueError(f"{wrong[0]!r} is not of the form SET=MEMBERS, as in YEAR=2020..2030")
    return [(name.strip(), members) for name, _, members in pairs]


def parse_seed(text: str) -> dict[str, Any]:
    """The request's fields for a seed, or for `?`, which picks one. Raises ValueError."""
    with suppress(ValueError):
        seed = int.from_bytes(os.urandom(4)) & _LARGEST_SEED if text == "?" else int(text)
        if abs(seed) <= _LARGEST_SEED:
            return {"seed": seed, "is_seed_picked": text == "?"}
    raise ValueError(f"{text!r} is not a 32-bit integer or ?")


def _parse_amount(expected: str, text: str) -> float:
    with suppress(ValueError):
        if (amount := float(text)) >= 0:
            return amount
    raise ValueError(f"{text!r} is not {expected}")


parse_seconds = partial(_parse_amount, "a number of seconds")
parse_gap = partial(_parse_amount, "a fraction such as 0.01")


def request_of(arguments: Mapping[str, Any], **others: Any) -> Request:
    """From the arguments of a function of the API, which have the names of a request's fields."""
    fields = {name: arguments[name] for name in arguments if name in Request._fields} | others
    if fields.get("save_solution", "") is None and any(map(fields.get, _NEED_A_TARGET)):
        raise ValueError("save_inputs, save_only, skip_zeros and scenario need save_solution")
    for name, convert in _CONVERSIONS.items():
        if name in fields:
            fields[name] = convert(fields[name])
    from_job = getattr(arguments.get("self"), "_job_fields", {})
    return Request(**with_named_connections(added(from_job, fields)))


def _seed(seed: int) -> int:
    """NumPy's integers would overflow in the generator, and hash differently in a sweep."""
    try:
        return operator.index(seed)
    except TypeError:
        raise TypeError(f"seed takes an integer, not {seed!r}") from None


def _required_gap(gap: float | None) -> float | None:
    if gap is not None and not gap >= 0:
        raise ValueError(f"require_gap takes a fraction such as 0.01, not {gap!r}")
    return None if gap is None else float(gap)


def _table_options(options: TableOptions) -> dict[str, str]:
    if not isinstance(options, Mapping | None):
        raise TypeError(f"table_options takes a mapping of names to values, not {options!r}")
    return {str(name): str(value) for name, value in (options or {}).items()}


def sources_of(data: Any) -> list[DataSource]:
    if data is None:
        return []
    is_single = is_location(data) or isinstance(data, bytes | Mapping) or hasattr(data, "iloc")
    return [data] if is_single or not isinstance(data, Iterable) else list(data)


_NEED_A_TARGET = "save_inputs", "save_only", "skip_zeros", "scenario"
_CONVERSIONS: dict[str, Callable[[Any], Any]] = {
    "data": sources_of,
    "patch": sources_of,
    "only": parse_only,
    "table_options": _table_options,
    **dict.fromkeys(("highs", "solver_options"), lambda given: {} if given is None else given),
    "dsn": connections_of,
    "seed": _seed,
    "require_gap": _required_gap,
}
