"""The inheritable suite passes a sound driver, and each of its checks fails a faulty one."""

import json
import logging
import re
import sys
import threading
from pathlib import Path

import pytest

from mathprog_io.plugin import Driver, TableError, TargetKind
from mathprog_io.testing import DriverSuite

pytest_plugins = ["pytester"]


class Sound(Driver):
    """Keeps a list of records as JSON."""

    modes = ("replace", "append", "merge")

    def load(self, table):
        return json.loads(table.unit.current(table.location).read_text())

    def read(self, table):
        return [self.incoming(record) for record in self.load(table)]

    def write(self, table, batches):
        keeps = table.mode != "replace" and table.unit.current(table.location).exists()
        old = self.load(table) if keeps else []
        new = [
            self.outgoing(dict(zip(batch.names, values, strict=True)))
            for batch in batches
            for values in batch.rows()
        ]
        for key in table.keys:
            old = [record for record in old if record[key] not in [r[key] for r in new]]
        self.save(table, old + new)

    def save(self, table, records):
        table.unit.stage(table.location).write_text(json.dumps(records))

    def incoming(self, record):
        return record

    outgoing = incoming


def faulty(**methods):
    return type("Faulty", (Sound,), methods)


def changing(kind, change):
    return lambda _, record: {k: change(v) if isinstance(v, kind) else v for k, v in record.items()}


def renaming(_, record):
    return {name.lstrip("_"): value for name, value in record.items()}


def rounded(value):
    return float(f"{value:.15g}")


def guessed(text):
    return float(text) if text.isdigit() else text


def swallowing(self, table, batches):
    try:
        Sound.write(self, table, batches)
    except BaseException:
        Path(table.location).write_text("[]")
        raise


def lenient(self, table):
    return Sound.load(self, table) if table.unit.current(table.location).exists() else []


def leaking(self, table):
    self.files = [*getattr(self, "files", []), table.unit.current(table.location).open()]
    return json.load(self.files[-1])


def telling(tell):
    def load(self, table):
        tell(table.location)
        raise TableError("no access")

    return faulty(load=load)


def writing_in_place(_, table, records):
    Path(table.location).write_text(json.dumps(records))


def with_mode(wrong, right):
    def write(self, table, batches):
        object.__setattr__(table, "mode", right if table.mode == wrong else table.mode)
        object.__setattr__(table, "keys", () if wrong == "merge" else table.keys)
        Sound.write(self, table, batches)

    return faulty(write=write)


FAULTS = [
    ("reads_the_fields_asked_for", faulty(incoming=lambda _, r: r | {"v": r["unused"]})),
    ("reads_no_records", faulty(read=lambda self, table: [self.load(table)[0]])),
    ("reads_many_records", faulty(read=lambda self, table: self.load(table)[:1000])),
    ("reads_numbers", faulty(incoming=changing(float, rounded))),
    ("reads_text", faulty(incoming=changing(str, guessed))),
    ("reads_awkward_field_names", faulty(incoming=renaming)),
    ("reads_a_missing_value_as_none", faulty(incoming=changing(type(None), lambda _: 0))),
    ("refuses_a_missing_field", faulty(incoming=lambda _, record: {"absent": 0} | record)),
    ("refuses_a_missing_table", faulty(load=lenient)),
    ("writes_no_records", faulty(save=lambda self, t, rows: rows and Sound.save(self, t, rows))),
    ("writes_many_records", faulty(save=lambda self, t, rows: Sound.save(self, t, rows[:1000]))),
    ("writes_numbers", faulty(outgoing=changing(float, rounded))),
    ("writes_text", faulty(outgoing=changing(str, lambda text: text.replace("\\n", "\n")))),
    ("writes_awkward_field_names", faulty(outgoing=renaming)),
    ("each_mode_does_what_it_says", with_mode("append", "replace")),
    ("each_mode_does_what_it_says", with_mode("replace", "append")),
    ("each_mode_does_what_it_says", with_mode("merge", "append")),
    (
        "a_unit_reads_its_own_writes",
        faulty(load=lambda _, t: json.loads(Path(t.location).read_text())),
    ),
    ("a_later_failure_undoes_a_write", faulty(save=writing_in_place)),
    ("an_interrupted_write_is_undone", faulty(write=swallowing)),
    ("a_failure_leaves_no_new_table", faulty(save=writing_in_place)),
    ("probing_changes_nothing", faulty(probe=lambda self, table: self.save(table, []))),
    ("lists_a_table_once_it_is_there", faulty(tables=lambda _, table: ["always"])),
    ("a_lock_lasts_until_the_unit_ends", faulty(lock=lambda _, table: None)),
    ("serves_the_places_that_it_claims", faulty(target_kind=TargetKind(suffixes=[".json"]))),
    ("releases_files_and_connections", faulty(load=leaking)),
    ("shows_no_password", telling(print)),
    ("shows_no_password", telling(logging.getLogger("driver").debug)),
]

SUITE = """
import json, pathlib, pytest
from mathprog_io.plugin import register_driver
from mathprog_io.testing import DriverSuite
from driver_under_test import driver

register_driver("UnderTest", driver, replace=True)

class TestDriver(DriverSuite):
    driver = "UnderTest"
    many_records = 2000

    @pytest.fixture
    def arguments(self, tmp_path):
        return [str(tmp_path / "table.json")]
"""
SEED = """
    @pytest.fixture
    def seed(self, arguments):
        return lambda columns: pathlib.Path(arguments[0]).write_text(
            json.dumps([dict(zip(columns, values)) for values in zip(*columns.values())])
        )
"""
CHECKS = {name.removeprefix("test_") for name in vars(DriverSuite) if name.startswith("test_")}


@pytest.fixture
def run_suite(pytester, own_registry, monkeypatch):
    def run(driver, *options, source=SUITE + SEED):
        module = type(sys)("driver_under_test")
        module.driver = driver
        monkeypatch.setitem(sys.modules, module.__name__, module)
        pytester.makepyfile(source)
        # Tracebacks, and the search for garbage that the last plugin ends with, take most time.
        lean = "--disable-plugin-autoload", "--tb=line", "-p", "no:unraisableexception"
        return pytester.runpytest_inprocess("-rs", *lean, *options)

    return run


def test_a_sound_driver_passes_every_check(run_suite):
    run_suite(Sound).assert_outcomes(passed=len(CHECKS))


def test_a_driver_may_use_the_names_of_optional_methods_for_its_own_ends(run_suite):
    driver = faulty(lock=threading.Lock(), tables=lambda self: {})
    run_suite(driver, "-k", "lock or lists").assert_outcomes(passed=2)


@pytest.mark.parametrize(("check", "driver"), FAULTS, ids=[check for check, _ in FAULTS])
def test_a_fault_is_caught(run_suite, check, driver):
    run_suite(driver, "-k", f"test_{check}").assert_outcomes(failed=1)


def test_every_check_has_met_a_fault():
    assert {check for check, _ in FAULTS} == CHECKS


def skips(result):
    assert result.ret == 0
    return set(re.findall(r"SKIPPED \[\d+\] \S+ (.*)", result.stdout.str()))


def test_a_read_only_driver_is_told_what_was_skipped(run_suite):
    result = run_suite(faulty(modes=()))
    assert skips(result) == {"the UnderTest driver declares no modes, so it only reads"}
    result.assert_outcomes(passed=12, skipped=len(CHECKS) - 12)


@pytest.mark.slow
def test_one_fixture_is_enough(run_suite):
    assert skips(run_suite(Sound, source=SUITE)) == {
        "only a `seed` fixture can store a missing value"
    }


def test_a_read_only_driver_needs_a_seed(run_suite):
    result = run_suite(faulty(modes=()), "-k", "reads_text", source=SUITE)
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["*must define the fixture `seed`*"])
