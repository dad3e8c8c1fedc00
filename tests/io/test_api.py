"""Loading, solving, and reading results from Python."""

import io
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mathprog_io
from mathprog_io import ModelError, TableError, load, loads


def records(frame):
    return list(frame.itertuples(index=False, name=None))


def test_dataframes_to_dataframes_in_five_lines():
    cost = pd.DataFrame({"Paris": [1, 5], "Nice": [5, 1]}, index=["Lyon", "Lille"])
    result = mathprog_io.load("ship.mod").solve({"cost": cost})
    assert records(result["ship"].query("value > 0")[["plant", "market", "value"]]) == [
        ("Lyon", "Paris", 40),
        ("Lille", "Nice", 25),
    ]


def test_nothing_is_printed_unless_asked(capfd):
    result = loads("printf 'a'; printf 'b' > '/dev/stdout'; var x >= 1; minimize o: x;").solve()
    assert (result.output, *capfd.readouterr()) == ("ab", "", "")
    display, log = io.StringIO(), io.StringIO()
    result = load(Path("ship.mod")).solve(display=display, log=log)
    assert (result.output, display.getvalue()) == ("", "Lyon sends 35\n")
    assert "HiGHS" in log.getvalue()


def test_each_kind_of_object():
    result = load("ship.mod").solve()
    assert (result.status, result.objective, result.explanation) == ("optimal", 175, None)
    assert list(result)[:3] == ["PLANTS", "MARKETS", "supply"]
    assert "ship" in result
    assert result["PLANTS"].to_dict("list") == {"PLANTS": ["Lyon", "Lille"]}
    assert result["supply"].to_dict("list") == {"PLANTS": ["Lyon", "Lille"], "value": [50, 30]}
    assert records(result["fee"]) == [(0,)]
    assert result["total"]["value"].item() == 175
    assert result["limit"].to_dict("list") == {
        "p": ["Lyon", "Lille"],
        "value": [35, 30],
        "dual": [0, -2],
        "lb": [-math.inf, -math.inf],
        "ub": [50, 30],
    }
    with pytest.raises(KeyError, match="Did you mean ship"):
        result["shipp"]


def test_changing_a_frame_leaves_the_result_alone():
    result = load("ship.mod").solve()
    frame = result["supply"]
    frame.loc[0, "value"] = -1
    assert result["supply"]["value"][0] == 50


def test_keys_keep_their_types():
    result = loads(
        """set T := 2030..2031; set F := {0.5, 1}; set M := {1, '1'}; set E := {};
        set D := {'2030-01-01T00:00'}; param s{t in T} symbolic := 'y' & t;"""
    ).solve()
    assert result["T"]["T"].dtype == np.int64
    assert result["F"]["F"].tolist() == [0.5, 1]
    assert result["M"]["M"].tolist() == [1, "1"]
    assert result["E"].shape == (0, 1)
    assert result["D"]["D"].tolist() == ["2030-01-01T00:00"]
    assert records(result["s"]) == [(2030, "y2030"), (2031, "y2031")]


@pytest.mark.parametrize(
    ("declaration", "columns"),
    [
        ("param z{A, A} default 0;", ["A", "A_2", "value"]),
        ("param z{value in A, Value in B} default 0;", ["value_2", "Value_3", "value"]),
        ("param z{P, 1..2} default 0;", ["A", "B", "index", "value"]),
        ("param z{Q} default 0;", ["Q_1", "Q_2", "value"]),
        ("param z{a in A, (a, b) in P} default 0;", ["a", "b", "value"]),
        ("set z{a in A} := B;", ["a", "z"]),
        ("set z within A cross B := P;", ["A", "B"]),
    ],
)
def test_column_names(declaration, columns):
    sets = "set A := {1}; set B := {2}; set P within A cross B := {(1,2)}; set Q := {(1,2)};"
    assert list(loads(sets + declaration).solve()["z"].columns) == columns


def test_a_mip_has_no_duals_unless_relaxed():
    model = loads("var x integer; s.t. c: 2 * x <= 3; maximize o: x;")
    assert math.isnan(model.solve()["c"]["dual"].item())
    relaxed = model.solve(relax=True)
    assert (relaxed.objective, relaxed["c"]["dual"].item()) == (1.5, 0.5)


def test_without_a_solution_there_is_an_explanation():
    result = load("ship.mod").solve({"demand[Nice]": 500})
    assert (result.status, result.objective, result.output) == ("infeasible", None, "")
    assert "meet[Nice]" in result.explanation
    assert ("meet", ["Nice"], 500) in [
        (c["name"], c["subscripts"], c["lower"]) for c in result.causes
    ]
    assert result["demand"]["value"].tolist() == [40, 500]
    with pytest.raises(ModelError, match=r"(?s)ship has no values.*meet\[Nice\]"):
        result["ship"]
    unbounded = loads("var wild >= 0; maximize o: wild;").solve()
    assert unbounded.status == mathprog_io.Status.UNBOUNDED
    assert "wild" in unbounded.explanation


def test_many_solves_from_several_threads():
    model = load("ship.mod")

    def solve(paris):
        result = model.solve({"demand[Paris]": paris})
        return result.objective, result["demand"]["value"][0], result.output

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(solve, range(30, 55))) == [
            (15 + 4 * paris, paris, f"Lyon sends {paris - 5}\n") for paris in range(30, 55)
        ]
    assert model.solve().objective == 175


def test_errors_and_models_can_be_pickled():
    with pytest.raises(ModelError) as caught:
        loads("param rate;\nvar x >= rte;", name="loan.mod")
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), copy.file, copy.line, copy.column) == (ModelError, "loan.mod", 2, 10)
    assert str(copy) == str(caught.value)
    assert pickle.loads(pickle.dumps(load("ship.mod"))).solve().objective == 175


def test_an_error_notes_what_was_already_written():
    model = loads(
        """table t{i in 1..2} OUT 'CSV' 'early.csv': i; solve;
        set S; table u IN 'CSV' 'absent.csv': S <- [k];"""
    )
    with pytest.raises(TableError) as caught:
        model.solve()
    assert caught.value.line == 2
    assert caught.value.__notes__ == ["Already written, and not undone: 2 rows to early.csv"]


@pytest.mark.parametrize(
    "dsn", ["sqlite:///a.db", ["main=sqlite:///a.db"], {"main": "sqlite:///a.db"}]
)
def test_dsn(dsn):
    Path("a.db").touch()
    [(place, rows)] = loads("table t{i in 1..2} OUT 'SQL' 'main' 't': i;").solve(dsn=dsn).written
    assert ("a.db" in place, rows) == (True, 2)


def test_the_matrix_without_solving():
    matrix = load("ship.mod").matrix({"fee": 7})
    coefficients, columns, starts = matrix.csr
    dense = np.zeros(matrix.shape)
    dense[np.arange(5).repeat(np.diff(starts)), columns] = coefficients
    assert dense.tolist() == [[4, 3, 2, 9], [1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]]
    assert records(matrix.rows)[1] == ("limit[Lyon]", -math.inf, 50)
    assert records(matrix.columns)[1] == ("ship[Lyon,Nice]", 0, math.inf, False, 3)
    assert (matrix.maximize, matrix.objective_constant) == (False, 7)
    matrix.write(Path("out/ship.mps"))
    assert "ENDATA" in Path("out/ship.mps").read_text()
    with pytest.raises(ValueError, match=r"\.lp"):
        matrix.write("ship.txt")


def test_a_seed_is_any_integer():
    model = loads("printf '%.9f', Uniform01();")
    assert model.solve(seed=np.uint8(3)).output == "0.485648146"
    with pytest.raises(TypeError, match="seed takes an integer, not None"):
        model.solve(seed=None)


@pytest.mark.parametrize("name", ["time_limit", "mip_gap"])
def test_a_limit_that_is_no_number_is_refused_before_the_model_runs(name):
    model = loads("check 1 = 2; var x >= 1; minimize cost: x;")
    with pytest.raises(mathprog_io.MathProgError, match=f"{name} must be a number, not 'soon'"):
        model.solve(**{name: "soon"})
