"""A result is plain: it can be pickled, and writes the files that the command line does."""

import gc
import io
import pickle
import sqlite3
import time
import weakref
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy

import mathprog_io
from mathprog_io import MathProgError
from mathprog_io._api import result as result_module

TEXT = """
set S; param p{S}; param q{S} default 1; param n := 2;
table t IN "SQL" "db" "p": S <- [k], p ~ v;
param noise{s in S} := Uniform01(); param later{s in S} := Uniform01(); param last := Uniform01();
param now := gmtime();
var x{s in S} >= p[s] * q[s] + noise[s], <= 100;
minimize total: sum{s in S} n * x[s];
solve;
param twice{s in S} := 2 * x[s];
printf "%g %d", total, now;
table o{s in S} OUT "CSV" "out.csv": s, twice[s];
"""


@pytest.fixture
def database():
    with closing(sqlite3.connect("d.db")) as connection:
        connection.executescript("CREATE TABLE p (k, v); INSERT INTO p VALUES ('a', 1), (7, 2);")
    return "sqlite:///d.db"


def answers(result):
    shown = io.StringIO()
    result.show("*", file=shown)
    result.write_listing("listing.txt")
    result.report("page.html")
    plain = {name: value for name, value in vars(result).items() if not name.startswith("_")}
    files = [Path(name).read_text("utf-8") for name in ("listing.txt", "page.html")]
    frames = {name: result[name].to_csv() for name in result}
    return plain, shown.getvalue(), files, frames, result._repr_html_()


@pytest.mark.slow
def test_a_copy_answers_all_that_the_original_does(database, monkeypatch):
    data = {"q": pd.Series({"a": 3.0}), "q[7]": 5, "n": 4}
    result = mathprog_io.loads(TEXT).solve(data, dsn=database, seed=5)
    result["last"]  # drawn before `later`, which comes first in the model
    pickled = pickle.dumps(result)
    for file in ("d.db", "out.csv"):
        Path(file).unlink()
    monkeypatch.setattr(time, "time", lambda: 1e9)
    copy = pickle.loads(pickle.dumps(pickle.loads(pickled)))
    assert answers(copy) == answers(result)
    assert answers(pickle.loads(pickle.dumps(copy))) == answers(result)
    assert copy["q"]["value"].tolist() == [3, 5]
    assert not Path("out.csv").exists()


@pytest.mark.slow
@pytest.mark.parametrize("place", ["folder", "book.xlsx", "sqlite:///export.db", None])
def test_data_from_every_kind_of_place_is_kept(place):
    model = mathprog_io.load("ship.mod")
    if place:
        model.export(to=place)
    result = model.solve(place)
    assert answers(pickle.loads(pickle.dumps(result))) == answers(result)


def test_very_many_texts_are_kept():
    names = [f"name{k}" for k in range(40_000)]
    result = mathprog_io.loads("set S; var x >= card(S); minimize z: x;").solve({"S": iter(names)})
    assert pickle.loads(pickle.dumps(result))["S"]["S"].tolist() == names


def test_a_copy_without_a_solution_explains_it():
    result = mathprog_io.loads("param p := 2; var x <= 1; s.t. c: x >= p;").solve()
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.explanation, copy.causes) == (result.explanation, result.causes)
    assert copy["p"]["value"].tolist() == [2]
    copy.report("page.html")
    assert "infeasible" in Path("page.html").read_text("utf-8")


def test_another_release_refuses_to_guess(monkeypatch):
    pickled = pickle.dumps(mathprog_io.load("ship.mod").solve())
    monkeypatch.setattr(result_module, "__version__", "99")
    with pytest.raises(MathProgError, match="needs that release"):
        pickle.loads(pickled)["ship"]


def test_a_model_that_an_earlier_release_pickled_opens():
    pickled = pickle.dumps(mathprog_io.load("ship.mod"), 2).replace(b"_api.model", b"_model")
    assert pickle.loads(pickled).solve().status == "optimal"


def test_it_keeps_no_engine_stream_or_generator(database):
    engine, stream, numbers = sqlalchemy.create_engine(database), io.StringIO(), (x for x in [])
    result = mathprog_io.loads(TEXT).solve({"q": numbers}, dsn=engine, display=stream)
    references = [weakref.ref(each) for each in (engine, stream, numbers)]
    engine.dispose()
    del engine, stream, numbers
    gc.collect()
    assert [each() for each in references] == [None] * 3
    assert len(result["twice"]) == 2


def test_python_writes_the_files_of_the_command_line(command):
    flags = {"-o": "o", "-w": "w", "--ranges": "r", "--wmps": "f.mps"}
    assert command("run", "ship.mod", *(each for pair in flags.items() for each in pair)).code == 0
    model = mathprog_io.load("ship.mod")
    result = model.solve()
    result.write_listing("py-o")
    result.write_solution(Path("py-w"))
    result.write_ranges("py-r")
    model.matrix().write("py-f.mps", fixed=True)
    for name in flags.values():
        assert Path(f"py-{name}").read_text() == Path(name).read_text()


def test_python_reads_a_solution_in_place_of_solving():
    text = "var x >= {}; minimize z: x; solve; printf '%g', x;"
    mathprog_io.loads(text.format(3)).solve().write_solution("x.sol")
    assert mathprog_io.loads(text.format(1)).solve(read_solution=Path("x.sol")).output == "3"


def test_a_mip_has_no_ranges():
    result = mathprog_io.loads("var x integer >= 1; minimize z: x;").solve()
    with pytest.raises(MathProgError, match="needs an LP's optimal basis"):
        result.write_ranges("r")
    assert not Path("r").exists()


def test_where_data_was_found_is_a_note_and_still_among_the_warnings(run):
    Path("d").mkdir()
    Path("d/S.csv").write_text("S,p\na,2\n")
    text = "set S; param p{S}; var x >= p['a']; minimize z: x;"
    done = run(text, "-d", "d", "--json", "--report", "page.html")
    [note] = mathprog_io.loads(text).solve("d").warnings
    assert f"Note: {note}" in done.err
    assert "Warning" not in done.err
    assert "p is read from the table of S" in done.out
    page = Path("page.html").read_text("utf-8")
    assert f'<p class="note source">{note}</p>' in page
    assert 'id="warnings"' not in page
