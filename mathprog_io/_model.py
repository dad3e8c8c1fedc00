"""A loaded model: where the Python API begins."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from mathprog_core.solver.outcome import OptionValue, SolverOptions
from mathprog_core.source import Source
from mathprog_core.syntax.parser import parse_model
from mathprog_core.text import make_source, read_source
from mathprog_io._inputs import DataSource, FilePath, read_inputs
from mathprog_io._listener import Listener
from mathprog_io._matrix import Matrix
from mathprog_io._result import Result
from mathprog_io._run import Plan, Run, open_exchange
from mathprog_io._summary import written_lines

if TYPE_CHECKING:
    from _typeshed import SupportsWrite

Data: TypeAlias = DataSource | Iterable[DataSource] | None
Dsn: TypeAlias = str | Iterable[str] | Mapping[str, str] | None


def load(path: FilePath) -> Model:
    """Parse and check the model in a file. Raises `ModelError`."""
    return Model(read_source(path))


def loads(text: str, *, name: str = "model.mod") -> Model:
    """Parse and check a model's text. `name` stands for its file in messages."""
    return Model(make_source(name, text))


class Model:
    """Made by `load` or `loads`. It never changes, so any number of threads may solve it."""

    def __init__(self, source: Source) -> None:
        self._tree = parse_model(source)

    def solve(
        self,
        data: Data = None,
        *,
        dsn: Dsn = None,
        time_limit: float | None = None,
        mip_gap: float | None = None,
        relax: bool = False,
        highs: Mapping[str, OptionValue] | None = None,
        seed: int = 1,
        display: SupportsWrite[str] | None = None,
        log: SupportsWrite[str] | None = None,
    ) -> Result:
        """Run the whole model, its table statements included.

        `data` is a data file, a mapping of names to values, or a list of these. A mapping
        overrides files and tables. `dsn` is what `--dsn` takes, or a mapping of names to URLs.
        `relax` drops integrality, and `highs` holds HiGHS's own options.

        Nothing is printed: `display` and `printf` text is kept in the result, or else written to
        the stream `display`. The stream `log` takes HiGHS's log.

        A fault raises `MathProgError`. Having no solution is not a fault: see `Result.status`.
        """
        keeper = _Keeper(display)
        options = SolverOptions(time_limit, mip_gap, relax, highs or {}, _writer(log))
        run = self._run(Plan(options), data, dsn, seed, keeper)
        return Result(run, "".join(keeper.output), keeper.warnings)

    def matrix(self, data: Data = None, *, dsn: Dsn = None, seed: int = 1) -> Matrix:
        """Run the statements above `solve`, and return the problem without solving it."""
        keeper = _Keeper(None)
        run = self._run(Plan(stop_before_solving=True), data, dsn, seed, keeper)
        assert run.problem
        return Matrix(run.problem, keeper.warnings)

    def __repr__(self) -> str:
        return f"<mathprog_io.Model {self._tree.source.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._tree.source,)  # a syntax tree may be too deep to pickle

    def _run(self, plan: Plan, data: Data, dsn: Dsn, seed: int, listener: Listener) -> Run:
        exchange = open_exchange(_bindings(dsn), listener)
        run = Run(*read_inputs(self._tree, _sources(data), listener), exchange, listener, seed)
        try:
            run.carry_out(plan)
        except BaseException as failure:
            if lines := written_lines(exchange.committed):
                failure.add_note(f"Already written, and not undone: {'; '.join(lines)}")
            raise
        return run


class _Keeper(Listener):
    def __init__(self, display: SupportsWrite[str] | None) -> None:
        self.output: list[str] = []
        self.warnings: list[str] = []
        self._write = _writer(display) or self.output.append

    def display(self, text: str) -> None:
        self._write(text)

    def notify(self, message: str) -> None:
        self.warnings.append(message)


def _writer(stream: SupportsWrite[str] | None) -> Callable[[str], Any] | None:
    return None if stream is None else stream.write


def _sources(data: Any) -> list[DataSource]:
    if data is None:
        return []
    is_single = isinstance(data, str | bytes | Mapping) or hasattr(data, "iloc")
    return [data] if is_single or not isinstance(data, Iterable) else list(data)


def _bindings(dsn: Dsn) -> list[str]:
    if isinstance(dsn, Mapping):
        return [f"{name}={url}" for name, url in dsn.items()]
    return [dsn] if isinstance(dsn, str) else list(dsn or ())
