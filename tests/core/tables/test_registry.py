"""Drivers found through real package metadata in a temporary folder."""

import sys
import zipfile

import pytest

from mathprog_core.tables import registry
from mathprog_core.tables.registry import list_drivers, load_driver
from mathprog_io.plugin import Driver, TableError, register_driver

GOOD = "from mathprog_io.plugin import Driver\nclass D(Driver):\n    usage = 'GOOD'\n"


def package_files(package, name, code):
    return {
        f"{package}.py": code,
        f"{package}-1.0.dist-info/METADATA": f"Name: {package}\nVersion: 1.0\n",
        f"{package}-1.0.dist-info/entry_points.txt": (
            f"[mathprog_io.drivers]\n{name} = {package}:D\n\n[other]\nStray = x:y\n"
        ),
    }


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    packages = []

    def install(package, name, code):
        for path, text in package_files(package, name, code).items():
            (tmp_path / package / path).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / package / path).write_text(text)
        monkeypatch.syspath_prepend(tmp_path / package)
        packages.append(package)

    yield install
    for package in packages:
        sys.modules.pop(package, None)


def test_loads_on_first_use_in_any_case(install):
    install("good_one", "Good", GOOD)
    load_driver("csv")
    assert "good_one" not in sys.modules
    assert load_driver("gOOD").usage == "GOOD"


def test_finds_a_zipped_package(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "p.zip", "w") as archive:
        for path, text in package_files("zipped_one", "Zipped", GOOD).items():
            archive.writestr(path, text)
    monkeypatch.syspath_prepend(tmp_path / "p.zip")
    assert load_driver("zipped").usage == "GOOD"


def test_unknown_name_gives_the_nearest(install):
    install("good_one", "Good", GOOD)
    with pytest.raises(TableError, match=r"(?s)no table driver named 'Parket'.*mean Parquet\?"):
        load_driver("Parket")
    with pytest.raises(TableError, match="no table driver named 'Stray'"):
        load_driver("Stray")


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import absent_library.part", r"lacks a dependency: .*pip install absent-library"),
        ("1 / 0", r"Bad driver \(from bad-one\) failed to load: ZeroDivisionError"),
        ("raise SystemExit(3)", "failed to load: SystemExit"),
        ("", "failed to load: AttributeError"),
        (GOOD + "    api_version = 99", "version 99 of the driver API, and this .* version 1"),
        ("class D: pass", "not a subclass of"),
    ],
)
def test_broken_plugin_harms_only_itself(install, code, message):
    install("bad_one", "Bad", code)
    with pytest.raises(TableError, match=message) as caught:
        load_driver("bad")
    listings = {listing.name: listing for listing in list_drivers()}
    assert listings["Bad"] == ("Bad", "bad-one", None, caught.value.message)
    assert listings["CSV"].package == "mathprog-io"
    assert listings["CSV"].driver.usage == "FILE"


def test_two_plugins_with_one_name(install):
    install("rival_one", "csv", GOOD)
    with pytest.raises(TableError, match="packages rival-one and mathprog-io each provide"):
        load_driver("CSV")
    assert load_driver("xBASE").modes


@pytest.mark.parametrize("name", ["json", "Delta"])
def test_the_names_that_others_had_first_stay_theirs(install, name):
    install("earlier_one", name, GOOD)
    assert load_driver(name.upper()).usage == "GOOD"
    assert [x.package for x in list_drivers() if x.name.lower() == name.lower()] == ["earlier-one"]
    assert bool(registry.claiming_driver(lambda k: ".json" in k.suffixes, "")) == (name != "json")
    with pytest.raises(TableError, match="already a table driver"):
        register_driver(name, Driver)


@pytest.mark.parametrize("name", ["JSON", "delta"])
def test_those_names_are_free_to_register(install, name):
    register_driver(name, mine := Driver())
    assert load_driver(name) is mine


def test_registering_in_process(install):
    mine = Driver()
    register_driver("Mine", mine)
    assert load_driver("MINE") is mine
    assert "Mine" in [listing.name for listing in list_drivers()]
    for taken in ("mine", "csv"):
        with pytest.raises(TableError, match="already a table driver"):
            register_driver(taken, Driver)
    register_driver("csv", mine, replace=True)
    assert load_driver("CSV") is mine
