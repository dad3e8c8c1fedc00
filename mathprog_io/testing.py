"""The pytest suite that a table driver's author inherits. It needs `pip install pytest`."""

import gc
import logging
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.pool import AsyncResult, ThreadPool
from pathlib import Path
from typing import Any, ClassVar

import pytest

import mathprog_io
from mathprog_core.errors import TableError
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.registry import load_driver, offers, target_kind_of
from mathprog_io._driver_harness import Columns, Harness, Interrupted, Row, open_handles
from mathprog_io._targets.tables import Tables
from mathprog_io._targets.target import open_target

__all__ = ["DriverSuite"]

_OLD: Columns = {"k": ["a", "b"], "v": [1.0, 2.0]}
_NEW: Columns = {"k": ["c", "d"], "v": [3.0, 4.0]}
_PASSWORD = "pl4nted-s3cret"
_MOST_SHOWN = 5
_LOCK_HELD_SECONDS = 0.5
_LOCK_FREED_SECONDS = 60
_MODEL = """
set S; set EMPTY; param p{S} default 9; param label symbolic;
var x{s in S} >= p[s]; minimize total: sum{s in S} x[s];
printf{s in S} "%s=%g ", s, p[s]; printf "%s %d", label, card(EMPTY);
data; set S := b 2030 a; set EMPTY := ; param p := b 0.5 2030 2; param label := '007'; end;
"""
_SOLUTION = [("b", 0.5), (2030.0, 2.0), ("a", 9.0)]

_Seed = Callable[[Columns], None]
_Stored = Callable[[Sequence[str]], Iterable[Sequence[Any]]]


class DriverSuite:
    """The tests that every table driver should pass.

    Subclass this under a name that begins with `Test`, set `driver`, and supply `arguments`.

    A read-only driver also supplies `seed`. A check that cannot be made is skipped, with the
    reason. Where the format cannot hold one of the samples below, narrow them in the subclass.
    """

    driver: ClassVar[str]
    numbers: ClassVar[Sequence[float]] = (
        *(0.0, 1.0, -1.0, 2.5, 0.1, 0.1 + 0.2, 1 / 3, -123456.789),
        *(1e-7, 1e15, 2.0**53 - 1, 1e-300, 1e300),
    )
    texts: ClassVar[Sequence[str]] = (
        *("plain", "007", "1", "1e3", "2020-01-02", "NULL", "nan", "true", "", " leading"),
        *("Zürich", "東京", "\N{GRINNING FACE}", "O'Brien", 'say "hi"', "a,b;c", "two\nlines"),
        *("a\\b", "a\\nb\\", "100%", "%s", "why?", ":name", "=1+1", "<a>&amp;", "_x0041_"),
        *("'); DROP TABLE t; --", "long" * 50),
    )
    field_names: ClassVar[Sequence[str]] = ("from", "select", "order", "Mixed_Case", "_x1")
    many_records: ClassVar[int] = 100_000

    @pytest.fixture
    def arguments(self) -> Sequence[str]:
        """A table statement's arguments after the driver's name, for a table that is not there."""
        pytest.fail(f"{type(self).__name__} must define the fixture `arguments`")

    @pytest.fixture
    def seed(self) -> _Seed | None:
        """A function that creates the table without the driver, from a mapping of field to values:
        floats or strings, and None for no value. Without it, the driver writes the table."""
        return None

    @pytest.fixture
    def stored(self) -> _Stored | None:
        """A function that fetches the table's records without the driver, given the fields.
        Without it, the driver reads them."""
        return None

    @pytest.fixture
    def refused_arguments(self) -> Callable[[str], Sequence[str]] | None:
        """For a driver that connects: a function from a password to arguments that hold it, and
        that fail."""
        return None

    @pytest.fixture
    def target_location(self, arguments: Sequence[str], tmp_path: Path) -> str:
        """For a driver with a `target_kind`: a place of its own that holds no table yet."""
        kind = target_kind_of(self.driver)
        return (
            str(tmp_path / f"target{kind.suffixes[0]}") if kind and kind.suffixes else arguments[0]
        )

    def arguments_for_writing(self, arguments: Sequence[str], columns: Columns) -> Sequence[str]:
        """Override this where writing takes more arguments than reading, such as a layout."""
        return arguments

    @pytest.fixture
    def trial(
        self, arguments: Sequence[str], seed: _Seed | None, stored: _Stored | None
    ) -> "_Trial":
        return _Trial(self, arguments, seed, stored)

    def test_reads_the_fields_asked_for(self, trial: "_Trial") -> None:
        trial.create({"k": ["a", "b"], "unused": [8.0, 9.0], "v": [1.0, 2.0], "t": ["x", "y"]})
        _expect(trial.read(["t", "k"], ["v"]), [("x", "a", 1.0), ("y", "b", 2.0)])
        _expect(trial.read(["k"]), [("a",), ("b",)])

    def test_reads_no_records(self, trial: "_Trial") -> None:
        trial.create({"k": [], "v": []})
        _expect(trial.read(["k"], ["v"]), [])

    def test_reads_many_records(self, trial: "_Trial") -> None:
        trial.check_reading(_many(self.many_records))

    def test_reads_numbers(self, trial: "_Trial") -> None:
        trial.check_reading(_keyed(self.numbers))

    def test_reads_text(self, trial: "_Trial") -> None:
        trial.check_reading(_keyed(self.texts))

    def test_reads_awkward_field_names(self, trial: "_Trial") -> None:
        trial.check_reading(_named(self.field_names))

    def test_reads_a_missing_value_as_none(self, trial: "_Trial") -> None:
        if not trial.seed:
            pytest.skip("only a `seed` fixture can store a missing value")
        trial.create({"k": ["a", "b", "c"], "v": [None, 0.0, None]})
        _expect(trial.read(["k"], ["v"]), [("a", None), ("b", 0.0), ("c", None)])

    def test_refuses_a_missing_field(self, trial: "_Trial") -> None:
        trial.create(_OLD)
        with pytest.raises(TableError, match="absent"):
            trial.read(["k"], ["absent"])

    def test_refuses_a_missing_table(self, trial: "_Trial") -> None:
        with pytest.raises(TableError):
            trial.read(["k"], ["v"])

    def test_writes_no_records(self, trial: "_Trial") -> None:
        trial.check_writing({"k": [], "v": []})

    def test_writes_many_records(self, trial: "_Trial") -> None:
        trial.check_writing(_many(self.many_records))

    def test_writes_numbers(self, trial: "_Trial") -> None:
        trial.check_writing(_keyed(self.numbers))

    def test_writes_text(self, trial: "_Trial") -> None:
        trial.check_writing(_keyed(self.texts))

    def test_writes_awkward_field_names(self, trial: "_Trial") -> None:
        trial.check_writing(_named(self.field_names))

    def test_each_mode_does_what_it_says(self, trial: "_Trial") -> None:
        modes = trial.modes_over(_OLD)
        expected = dict(zip(_OLD["k"], _OLD["v"], strict=True))
        for number, mode in enumerate([*modes, *modes]):
            rows = {f"new{number}": 10.0 + number}
            if mode == "merge":
                rows[next(iter(expected))] = 20.0 + number
            trial.write({"k": list(rows), "v": list(rows.values())}, mode)
            expected = rows if mode == "replace" else expected | rows
            _expect(trial.contents(_OLD), expected.items(), f"after mode={mode}")
        if "replace" in modes:
            trial.write({"k": [], "v": []}, "replace")
            _expect(trial.contents(_OLD), [], "after replacing with no records")

    def test_a_unit_reads_its_own_writes(self, trial: "_Trial") -> None:
        modes = trial.writable_modes()
        expected = _rows(_OLD)
        with trial.harness.unit():
            trial.write(_OLD)
            if "append" in modes:
                trial.write(_NEW, "append")
                expected += _rows(_NEW)
            _expect(trial.read(["k", "v"]), expected, "before the commit")
        _expect(trial.contents(_OLD), expected, "after the commit")

    def test_a_later_failure_undoes_a_write(self, trial: "_Trial") -> None:
        for mode in trial.modes_over(_OLD):
            with suppress(Interrupted), trial.harness.unit():
                trial.write(_NEW, mode)
                raise Interrupted
            _expect(trial.contents(_OLD), _rows(_OLD), f"after rolling back mode={mode}")

    def test_an_interrupted_write_is_undone(self, trial: "_Trial") -> None:
        for mode in trial.modes_over(_OLD):
            with pytest.raises(Interrupted):
                trial.write(_NEW, mode, interrupt=True)
            _expect(trial.contents(_OLD), _rows(_OLD), f"after interrupting mode={mode}")

    def test_a_failure_leaves_no_new_table(self, trial: "_Trial") -> None:
        with suppress(Interrupted), trial.harness.unit():
            trial.write(_NEW)
            raise Interrupted
        with pytest.raises(TableError):
            trial.read(["k"])

    def test_probing_changes_nothing(self, trial: "_Trial") -> None:
        for mode in trial.modes_over(_OLD):
            trial.harness.probe(trial.writing_arguments(_NEW, mode), list(_NEW))
            _expect(trial.contents(_OLD), _rows(_OLD), f"after probing mode={mode}")

    def test_lists_a_table_once_it_is_there(self, trial: "_Trial") -> None:
        trial.writable_modes()
        before = set(trial.harness.tables(trial.arguments) or ())
        trial.write(_OLD)
        after = trial.harness.tables(trial.arguments)
        if after is not None and (before - set(after) or len(set(after) - before) != 1):
            pytest.fail(f"`tables` gave {sorted(before)}, and after one write {sorted(after)}")
        _expect(trial.contents(_OLD), _rows(_OLD), "after listing the tables")

    def test_a_lock_lasts_until_the_unit_ends(self, trial: "_Trial") -> None:
        arguments = trial.writing_arguments(_NEW, None)
        trial.create(_OLD)
        for is_interrupted in (True, False):
            with ThreadPool(1) as other_run:
                with suppress(Interrupted), trial.harness.unit():
                    trial.harness.lock(arguments)
                    trial.harness.lock(arguments)  # a unit never waits for itself
                    rival = other_run.apply_async(Harness(self.driver).lock, [arguments])
                    if offers(self.driver, "lock") and _ends_within(rival, _LOCK_HELD_SECONDS):
                        pytest.fail("a second unit took the lock while the first held it")
                    if is_interrupted:
                        raise Interrupted
                if not _ends_within(rival, _LOCK_FREED_SECONDS):
                    pytest.fail("the lock was still held after its unit had ended")
        _expect(trial.contents(_OLD), _rows(_OLD), "after locking")

    def test_serves_the_places_that_it_claims(self, target_location: str) -> None:
        if not (kind := target_kind_of(self.driver)):
            return
        if not offers(self.driver, "tables"):
            if kind.schemes or not kind.file_per_table:
                pytest.fail("a driver with a `target_kind` must have the method `tables`")
            return  # its files are only read, among those of a folder
        if not load_driver(self.driver).modes:
            pytest.skip(f"the {self.driver} driver declares no modes, so it only reads")
        if (found := open_target(target_location, {}).driver).casefold() != self.driver.casefold():
            pytest.fail(f"the {found} driver takes {target_location} for its own")
        model = mathprog_io.loads(_MODEL)
        model.export(to=target_location)
        runs = [model.solve(target_location, save_solution=target_location) for _ in range(2)]
        _expect([(run.output,) for run in runs], [(model.solve().output,)] * 2, "under -d")
        exchange = Exchange(lambda warning: None)
        with exchange.unit_of_work():
            tables = Tables(open_target(target_location, {}), exchange)
            stored = tables.read_rows("x", {"run_id": str, "s": object, "value": float})
        expected = [(run.run_id, *row) for run in runs for row in _SOLUTION]
        _expect([list(row.values()) for row in stored], expected, "under --save-solution")

    def test_releases_files_and_connections(self, trial: "_Trial") -> None:
        trial.create(_OLD)
        gc.collect()
        before = open_handles()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ResourceWarning)
            trial.read(["k"], ["v"])
            with suppress(TableError):
                trial.read(["k"], ["absent"])
            if trial.modes:
                trial.write(_NEW)
                with suppress(Interrupted):
                    trial.write(_NEW, interrupt=True)
            left = open_handles() - before
            gc.collect()
        left |= {str(each.message) for each in caught if each.category is ResourceWarning}
        if left:
            pytest.fail(f"the driver left open: {', '.join(sorted(left))}")

    def test_shows_no_password(
        self,
        trial: "_Trial",
        refused_arguments: Callable[[str], Sequence[str]] | None,
        capfd: pytest.CaptureFixture[str],
        caplog: pytest.LogCaptureFixture,
    ) -> None:
        location, *rest = trial.arguments
        if refused_arguments:
            arguments = refused_arguments(_PASSWORD)
        elif load_driver(self.driver).uses_connection:
            pytest.skip("only a `refused_arguments` fixture can make a connection fail")
        else:
            arguments = [f"{location};password={_PASSWORD}", *rest]
        caplog.set_level(logging.DEBUG)
        attempts: list[Callable[[], object]] = [lambda: trial.harness.read(arguments, ["k"])]
        if refused_arguments and trial.modes:
            writing = self.arguments_for_writing(arguments, _NEW)
            attempts.append(lambda: trial.harness.write(writing, _NEW))
        shown = []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for attempt in attempts:
                with pytest.raises(TableError) as failure:
                    attempt()
                shown += [repr(failure.value), *traceback.format_exception(failure.value)]
        shown += [*trial.harness.notices, *capfd.readouterr(), caplog.text, *map(str, caught)]
        for text in shown:
            if _PASSWORD in text:
                pytest.fail(f"the password shows in: {text}")


@dataclass
class _Trial:
    """The table of one test, reached through the driver or past it."""

    suite: DriverSuite
    arguments: Sequence[str]
    seed: _Seed | None
    stored: _Stored | None

    def __post_init__(self) -> None:
        self.harness = Harness(self.suite.driver)
        self.modes = load_driver(self.suite.driver).modes

    def writable_modes(self) -> Sequence[str]:
        if not self.modes:
            pytest.skip(f"the {self.suite.driver} driver declares no modes, so it only reads")
        return self.modes

    def modes_over(self, columns: Columns) -> Sequence[str]:
        """The modes in which to write, once the table has been created with these records."""
        modes = self.writable_modes()
        self.create(columns)
        return modes

    def writing_arguments(self, columns: Columns, mode: str | None) -> list[str]:
        location, *rest = self.suite.arguments_for_writing(self.arguments, columns)
        mode = mode or self.writable_modes()[0]
        key = [f"key={next(iter(columns))}"] if mode == "merge" else []
        return [location, f"mode={mode}", *key, *rest]

    def write(self, columns: Columns, mode: str | None = None, *, interrupt: bool = False) -> None:
        self.harness.write(self.writing_arguments(columns, mode), columns, interrupt=interrupt)

    def read(self, fields: Sequence[str], numeric: Sequence[str] = ()) -> list[Row]:
        return self.harness.read(self.arguments, fields, numeric)

    def create(self, columns: Columns) -> None:
        if self.seed:
            self.seed(columns)
        elif self.modes:
            self.write(columns)
        else:
            pytest.fail("the suite of a read-only driver must define the fixture `seed`")

    def contents(self, fields: Iterable[str]) -> Iterable[Sequence[Any]]:
        return (self.stored or self.read)(list(fields))

    def check_reading(self, columns: Columns) -> None:
        self.create(columns)
        _expect(self.read(list(columns)), _rows(columns))

    def check_writing(self, columns: Columns) -> None:
        self.write(columns)
        _expect(self.contents(columns), _rows(columns))
        if self.stored:
            _expect(self.read(list(columns)), _rows(columns), "read back through the driver")


def _ends_within(call: "AsyncResult[None]", seconds: float) -> bool:
    """If the call has failed, this raises its error."""
    call.wait(seconds)
    return call.ready() and call.get() is None


def _keyed(values: Sequence[Any]) -> Columns:
    return {"k": [float(number) for number in range(len(values))], "v": values}


def _named(names: Sequence[str]) -> Columns:
    return {name: [float(number), number + 0.5] for number, name in enumerate(names)}


def _many(count: int) -> Columns:
    return {
        "k": [f"k{number}" for number in range(count)],
        "t": [f"t{number % 7}" for number in range(count)],
        "v": [number / 4 for number in range(count)],
    }


def _rows(columns: Mapping[str, Sequence[Any]]) -> list[Row]:
    return list(zip(*columns.values(), strict=True))


def _expect(found: Iterable[Sequence[Any]], expected: Iterable[Row], when: str = "") -> None:
    """Compare records in any order, since a database keeps none."""
    have, want = Counter(map(tuple, found)), Counter(expected)
    if lines := [
        f"{label}: {list(rows.elements())[:_MOST_SHOWN]!r} ({rows.total()} in all)"
        for label, rows in (("missing", want - have), ("unexpected", have - want))
        if rows
    ]:
        pytest.fail("\n".join([f"the records differ {when}".strip(), *lines]))
