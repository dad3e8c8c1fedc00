"""A run that reads a folder while another replaces it gets tables of one age, or says why not."""

from pathlib import Path

import pytest

import mathprog_io
from mathprog_drivers.csv import CsvDriver
from mathprog_io import TableError

DECLARED = "param a{1..1}; param b{1..1} default 0; param c{1..1};"
STATEMENTS = "".join(f"table t{p} IN 'CSV' 'in/{p}.csv': [index], {p} ~ value;" for p in "abc")
PRINTED = "printf '%d%d%d', a[1], b[1], c[1];"


def export(value):
    mathprog_io.loads(DECLARED).export({name: {1: value} for name in "abc"}, to="in")


@pytest.fixture(params=["-d", "table IN"])
def read_with(request, monkeypatch):
    """Runs the model, and does something just before it reads this file."""

    def run(file, action):
        read, actions = CsvDriver.read, [action]

        def read_after_action(self, table):
            if table.location.endswith(file) and actions:
                actions.pop()()
            return read(self, table)

        export(1)
        monkeypatch.setattr(CsvDriver, "read", read_after_action)
        if request.param == "-d":
            return mathprog_io.loads(DECLARED + PRINTED).solve("in").output
        return mathprog_io.loads(DECLARED + STATEMENTS + PRINTED).solve().output

    return run


@pytest.mark.parametrize("file", ["b.csv", "c.csv"])
def test_an_export_in_the_midst_is_refused(read_with, file):
    with pytest.raises(TableError, match="was replaced while this run was reading"):
        read_with(file, lambda: export(2))


def replace(name):
    Path("new").write_text("index,value\n1,2\n")
    Path("new").replace(f"in/{name}.csv")


def test_a_change_to_what_is_read_already_leaves_all_old(read_with):
    assert read_with("c.csv", lambda: replace("a")) == "111"


def test_a_change_to_what_is_still_to_come_leaves_all_new(read_with):
    assert read_with("b.csv", lambda: replace("c")) == "112"
