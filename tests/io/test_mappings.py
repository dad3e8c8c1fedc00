"""Data given from Python, in each of its shapes."""

import datetime
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
import sqlalchemy

from mathprog_io import ModelError, load, loads

MODEL = """
set A default {'a', 'b'}; set B default {1, 2}; set PAIRS dimen 2;
set NEAR{i in A} default {9};
param p{i in A, j in B} default 0; param q{A} default 0; param w{1..3} default 0;
param g{0..1, 1..3} default 0;
param n default 0; param s symbolic default ''; param twice := 2 * n;
"""
TIDY = pd.DataFrame({"from": ["a", "b"], "to": [2, 1], "km": [5.0, 7.0]})
NAMED = TIDY.set_axis(["i", "j", "value"], axis=1)
GRID = pd.DataFrame({1: [None, 7], 2: [5, None]}, index=["a", "b"])


def members(name, value):
    return list(loads(MODEL).solve({name: value})[name].itertuples(index=False, name=None))


@pytest.mark.parametrize(
    "value",
    [
        {("a", 2): 5, ("b", 1): 7, ("b", 2): None},
        {"a": {2: 5}, "b": {1: "7"}},
        {"a": pd.Series({2: 5}), "b": pd.Series({1: 7})},
        [("a", 2, 5), ["b", 1, 7]],
        TIDY,
        TIDY.iloc[::-1],
        TIDY.set_index(["from", "to"]),
        TIDY.set_index(["from", "to"])["km"],
        TIDY.astype({"from": "category", "to": "Int64", "km": "Float64"}),
        NAMED[["value", "j", "i"]].assign(note="ignored"),
        NAMED.set_index("j"),
        NAMED.set_index(["j", "i"])["value"],
        GRID,
        GRID.rename_axis(index="i", columns="j").T,
        pa.table(NAMED),
        TIDY.rename(columns={"to": "j"})[["j", "from", "km"]],
        TIDY.rename(columns={"km": "p"})[["p", "from", "to"]],
        TIDY.rename(columns={"to": "j"}).set_index(["j", "from"])["km"],
        TIDY.set_axis(["A", "B", "value"], axis=1)[["B", "A", "value"]].assign(note="ignored"),
        TIDY.rename(columns={"km": "value"}).set_index("from"),
        TIDY.rename(columns={"km": "value"}).rename_axis("id"),
        TIDY.set_index(pd.Index([5, 6], dtype="uint32")),
        TIDY.pivot(index="from", columns="to"),
        TIDY.to_dict("records"),
        pd.DataFrame([("a", 2, 5), ("b", 1, 7)]),
        GRID.reset_index(),
        pd.Series([5, 7], pd.Index([("a", 2), ("b", 1)], tupleize_cols=False)),
    ],
)
def test_shapes_of_a_parameter(value):
    assert members("p", value) == [("a", 1, 0), ("a", 2, 5), ("b", 1, 7), ("b", 2, 0)]


def test_a_grid_of_three_numbered_columns_is_not_taken_for_records():
    rows = [[1, 2, 3], [2, 3, 1], [3, 1, 2]]
    grid = pd.DataFrame(rows, index=[1, 2, 3], columns=[1, 2, 3])
    result = loads("param d{1..3, 1..3} default 0;").solve({"d": grid})
    assert result["d"]["value"].tolist() == np.ravel(rows).tolist()


@pytest.mark.parametrize("value", [{}, [], pd.Series([], dtype=float), pd.DataFrame()])
def test_an_empty_value_leaves_the_default(value):
    assert members("q", value) == [("a", 0), ("b", 0)]


@pytest.mark.parametrize("value", [[4, 5, 6], np.array([4, 5, 6]), range(4, 7)])
def test_a_plain_list_over_a_range(value):
    assert members("w", value) == [(1, 4), (2, 5), (3, 6)]


@pytest.mark.parametrize(
    "value", [[[4, 0], [0, 5]], np.array([[4, 0], [0, 5]]), [(0, 1, 4), (1, 2, 5)]]
)
def test_a_grid_over_ranges(value):
    assert [member for member in members("g", value) if member[2]] == [(0, 1, 4), (1, 2, 5)]


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("n", np.int8(3), 3),
        ("n", np.array(2.5), 2.5),
        ("n", True, 1),
        ("n", float("inf"), float("inf")),
        ("n", None, 0),
        ("s", "007", "007"),
        ("s", datetime.date(2030, 1, 2), "2030-01-02"),
        ("s", Path("results"), "results"),
    ],
)
def test_scalars(name, value, expected):
    assert members(name, value) == [(expected,)]


@pytest.mark.parametrize(
    "value",
    [
        ["x", "y"],
        {"y", "x"},
        {"x": 1, "y": 2},
        (letter for letter in "xy"),
        np.array(["x", "y"]),
        pd.Index(["x", "y"]),
        pd.Series(["x", "y"]),
        pd.DataFrame({"name": ["x", "y"]}),
    ],
)
def test_shapes_of_a_set(value):
    assert members("A", value) == [("x",), ("y",)]


@pytest.mark.parametrize(
    "value", [[("a", 2), ("b", 1)], TIDY[["from", "to"]], TIDY.set_index(["from", "to"]).index]
)
def test_shapes_of_a_set_of_tuples(value):
    assert members("PAIRS", value) == [("a", 2), ("b", 1)]


def test_indexed_sets():
    assert members("NEAR", {"b": [3, 1], "a": []}) == [("b", 3), ("b", 1)]
    assert members("NEAR", {"b": [3]}) == [("a", 9), ("b", 3)]
    assert members("NEAR", {}) == [("a", 9), ("b", 9)]
    frame = pd.DataFrame({"x": ["b", "a", "b"], "y": [3, 2, 1]})
    assert members("NEAR", frame) == [("a", 2), ("b", 3), ("b", 1)]


def test_a_result_can_be_given_back():
    model = load("ship.mod")
    first = model.solve()
    names = "PLANTS", "MARKETS", "supply", "demand", "cost", "fee"
    Path("none.dat").write_text("end;")
    assert model.solve(["none.dat", {name: first[name] for name in names}]).objective == 175


def test_a_mapping_overrides_files_and_tables_and_keeps_a_files_default():
    Path("t.csv").write_text("k,p,q\na,1,2\nb,3,4\n")
    Path("r.dat").write_text("param r default 9 := a 5 b 6;")
    model = loads(
        "set S; param p{S}; param q{S}; param r{S}; table t IN 'CSV' 't.csv': S <- [k], p, q;"
    )
    earlier = {"p": {"a": 0, "b": 0}, "p[a]": 0, "r": {"a": 50}}
    result = model.solve([earlier, "r.dat", {"p": {"a": 10, "b": 30}, "q[b]": 40}])
    assert [result[name]["value"].tolist() for name in "pqr"] == [[10, 30], [2, 40], [50, 9]]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("p", TIDY.assign(to=[2, None]), r"row 2 \(iloc 1\): key field j has no value"),
        ("p", TIDY.assign(**{"from": ["a", ""]}), r"row 2 \(iloc 1\): key field i is blank"),
        ("A", ["a", float("nan")], "item 2: key field A has no value"),
        ("A", ["a", "b", "a"], "item 3: duplicate key a"),
        ("p", GRID.astype(object).fillna("x"), r"row 1 \(iloc 0\), column 1: 'x' .* not a number"),
        ("p", TIDY[["from", "km"]], r"takes 3 columns \(i, j, value\)"),
        ("p", pd.Series({"a": 1}), "has 2 subscripts .* its index has 1 level"),
        ("p", {("a", 1): 1, "b": 2}, "item 2 has 'b'"),
        ("q", {"z": 1}, "z"),
        ("q", [1, 2], "plain list"),
        ("g", np.array([[0, 1, 4], [1, 2, 5]]), "records or a grid"),
        ("A", pd.DataFrame({"size": [1, 2]}, ["a", "b"]), "the index, size"),
        ("q", 1, "one value is not enough"),
        ("n", [1, 2], "takes one value"),
        ("n", object(), "neither text nor a number"),
        ("A", "ab", "takes a list"),
        ("NEAR", {"a": 1}, "takes a list of members for 'a'"),
        ("twice", 1, "the model computes it"),
    ],
)
def test_a_fault_names_its_place(name, value, message):
    with pytest.raises(ModelError, match=message) as caught:
        members(name, value)
    assert caught.value.file == "model.mod"


def test_a_constant_can_be_overridden_for_one_solve():
    model = loads(
        "param n := 2; param m := -1; param f{1..2} := 5; printf '%d', n * m * f[1] * f[2];"
    )
    assert model.solve({"n": 3, "m": 1, "f[2]": 1}).output == "15"
    assert model.solve().output == "-50"


def test_data_needs_names():
    with pytest.raises(TypeError, match="DataFrame"):
        loads(MODEL).solve(TIDY)
    with pytest.raises(ModelError, match="Did you mean PAIRS"):
        loads(MODEL).solve({"pairs": []})


@pytest.mark.parametrize(
    "value",
    [
        pd.Series({"b": ["a", "b"], "a": ["b", "a"]}),
        pd.Series({"b": ("a", "b"), "a": ("b", "a")}),
        pd.DataFrame({"k": list("bbaa"), "m": list("abba")}).groupby("k").m.unique(),
        pd.Series([("a", "b"), ("a", "a"), ("b", "a"), ("b", "b")]),
        {"b": pd.DataFrame({"m": ["a", "b"]}), "a": pa.table({"m": ["b", "a"]})},
    ],
)
def test_an_indexed_set_in_groups(value):
    assert members("NEAR", value) == [("a", "b"), ("a", "a"), ("b", "a"), ("b", "b")]


def test_a_series_of_groups_has_named_levels_empty_groups_and_no_repeats():
    model = loads("set F{i in 1..2, j in 1..2} default {9};")
    index = pd.MultiIndex.from_tuples([(1, 2), (2, 2)], names=["j", "i"])
    found = model.solve({"F": pd.Series([[5], []], index)})["F"]
    assert found.to_numpy().tolist() == [[1, 1, 9], [1, 2, 9], [2, 1, 5]]
    with pytest.raises(ModelError, match="duplicate key a"):
        members("NEAR", pd.Series([[1], [2]], ["a", "a"]))


HEAT = pd.DataFrame({"HOURS": [1, 2, 3], "T": [2, 3, 1]})


@pytest.mark.parametrize(
    "value",
    [
        HEAT,
        HEAT[["T", "HOURS"]],
        HEAT.set_index("HOURS"),
        HEAT.set_index("HOURS").rename_axis(None),
        HEAT.set_axis(["HOURS", "t"], axis=1),
        HEAT.set_axis(["hour", "T"], axis=1),
        HEAT.set_axis(["T", "degrees"], axis=1),
        HEAT.set_axis(["T", "value"], axis=1).iloc[:, ::-1],
        HEAT.set_axis(["t", "T"], axis=1).iloc[:, ::-1],
        HEAT.set_axis(["t", "degrees"], axis=1).iloc[:, ::-1],
    ],
)
def test_a_parameter_and_its_dummy_differ_only_by_case(value):
    result = loads("set HOURS := 1..3; param T{t in HOURS};").solve({"T": value})
    assert result["T"]["value"].tolist() == [2, 3, 1]


def test_a_set_is_named_like_the_dummy_of_another():
    model = loads("set SITES := 1..2; set S := 1..2; param d{s in SITES, t in S} default 0;")
    frame = pd.DataFrame({"SITES": [1], "S": [2], "value": [5]})
    assert model.solve({"d": frame})["d"]["value"].tolist() == [0, 5, 0, 0]


def test_a_frame_without_labels_may_be_a_grid_over_ranges_from_0():
    model, rows = loads("param d{0..2, 0..2} default 0;"), [[1, 0, 2], [0, 1, 2], [2, 1, 0]]
    with pytest.raises(ModelError, match="records or a grid"):
        model.solve({"d": pd.DataFrame(rows)})
    result = model.solve({"d": pd.DataFrame(rows).rename_axis("from")})
    assert result["d"]["value"].tolist() == np.ravel(rows).tolist()


def test_a_grid_whose_labels_count_from_0():
    model = loads("set S; set H; param p{S, H} default 9;")
    grid = pd.DataFrame([[1, 0, 2], [0, 1, 2]])
    for width in (2, 3):
        part = grid.iloc[:, :width]
        for value in (part.rename_axis("site").reset_index(), part.rename_axis(columns="hour")):
            result = model.solve({"S": [0, 1], "H": range(width), "p": value})
            assert result["p"]["value"].tolist() == part.to_numpy().ravel().tolist()


def test_digits_as_column_labels_are_members():
    model = loads("set S := 1..2; set Y; param p{S, Y} default 9;")
    grid = pd.DataFrame({"site": [1, 2], "1": [1, 2], "2": [2, 1]})
    assert model.solve({"Y": ["1", "2"], "p": grid})["p"]["value"].tolist() == [1, 2, 2, 1]
    assert model.solve({"Y": [1, 2], "p": grid})["p"]["value"].tolist() == [1, 2, 2, 1]
    for labels in (["0", "1", "2"], ["site", "year", 0]):
        records = grid.set_axis(labels, axis=1)
        assert model.solve({"Y": [1, 2], "p": records})["p"]["value"].tolist() == [2, 9, 9, 1]


def test_times_in_arrays_stay_times():
    days = np.array(["2030-01-01", "2030-01-02"], "M8[ns]")
    texts = ["2030-01-01 00:00:00", "2030-01-02 00:00:00"]
    records = pd.DataFrame({"day": days, "hour": [1, 2]}).to_records(index=False)
    assert members("PAIRS", records) == [(texts[0], 1), (texts[1], 2)]
    assert members("A", np.array([1, 25], "m8[h]")) == [("01:00:00",), ("25:00:00",)]
    model = loads("param start{1..1, 1..2} symbolic;")
    for grid in (days.reshape(1, 2), [days]):
        assert members("PAIRS", grid) == [tuple(texts)]
        assert model.solve({"start": grid})["start"]["value"].tolist() == texts


def test_a_numpy_duration_in_a_list_is_text():
    result = loads("set S;").solve({"S": [np.timedelta64(90, "m")]})
    assert result["S"]["S"].tolist() == ["01:30:00"]


@pytest.mark.parametrize(
    "value",
    [
        pd.DataFrame({"A": ["a", "b"], 1: [None, 7], 2: [5, None]}).set_index("A", drop=False),
        pd.DataFrame({"a": [None, 5], "b": [7, None]}, index=[1, 2]),
        pd.DataFrame({"B": [1, 2], "a": [None, 5], "b": [7, None]}),
        TIDY.set_index("from").rename_axis(None),
        TIDY.set_axis(["I", " J ", "VALUE"], axis=1).iloc[:, ::-1],
        NAMED.rename(columns={"value": "p"}).assign(value=999),
        NAMED.assign(P=999),
    ],
)
def test_members_and_near_names_settle_a_frames_shape(value):
    assert members("p", value) == [("a", 1, 0), ("a", 2, 5), ("b", 1, 7), ("b", 2, 0)]


def test_a_column_of_text_beside_a_grid_is_passed_over():
    frame = pd.DataFrame({"A": ["a", "b"], "unit": ["MW", "kW"], 2: [5, 7]})
    result = loads(MODEL).solve({"p": frame})
    assert result["p"]["value"].tolist() == [0, 5, 0, 7]
    assert result.warnings == ["the DataFrame for p has text under unit, which is passed over"]


def test_two_readings_are_both_named():
    with pytest.raises(ModelError, match="columns Value and VALUE, which may each be value"):
        members("q", pd.DataFrame({"A": ["a"], "Value": [1], "VALUE": [2]}))
    model = loads("set AB := {1, 2}; set CD := {1, 2}; param p{ab in CD, cd in AB};")
    with pytest.raises(ModelError, match="column Ab that may be ab or AB"):
        model.solve({"p": pd.DataFrame({"Ab": [1], "Cd": [2], "value": [5]})})


QUERY = "SELECT 5 AS value, 2 AS j, 'a' AS i UNION ALL SELECT 7, 1, 'b'"


def alchemy_result():
    return sqlalchemy.create_engine("sqlite://").connect().exec_driver_sql(QUERY)


@pytest.mark.parametrize(
    "make",
    [
        lambda: alchemy_result().all(),
        lambda: alchemy_result().mappings().all(),
        alchemy_result,
        lambda: polars.from_pandas(NAMED[["value", "j", "i"]]),
        lambda: polars.from_pandas(NAMED[["value", "j", "i"]]).lazy(),
        lambda: duckdb.sql(QUERY),
    ],
)
def test_tables_of_other_libraries(make):
    assert members("p", make()) == [("a", 1, 0), ("a", 2, 5), ("b", 1, 7), ("b", 2, 0)]


def test_sets_and_scalars_from_other_libraries():
    days = duckdb.sql("SELECT DATE '2030-01-02' AS day")
    assert members("A", days) == [("2030-01-02",)]
    assert members("n", duckdb.sql("SELECT 2.5")) == [(2.5,)]
    assert members("PAIRS", polars.LazyFrame({"x": ["a"], "y": [2]})) == [("a", 2)]
    with sqlalchemy.create_engine("sqlite://").connect() as connection:
        assert members("A", connection.exec_driver_sql("SELECT 'x'").all()) == [("x",)]
        assert members("A", connection.exec_driver_sql("SELECT 'x'").scalars()) == [("x",)]


MATRIX = "set A := {{{}}}; param P{{A, 1..{}}} default 0; param n := sum{{a in A}} P[a, 1];"


@pytest.mark.parametrize(("members", "width"), [("'a', 'b'", 3), ("'a', 'b'", 4), ("1, 2", 3)])
def test_a_matrix_needs_ranges(members, width):
    matrix = np.arange(1, 2 * width + 1).reshape(2, width)
    with pytest.raises(ModelError, match="needs every subscript to run over a range"):
        loads(MATRIX.format(members, width)).solve({"P": matrix})


def test_records_that_may_be_a_matrix_draw_a_warning():
    result = loads(MATRIX.format("1, 2", 3)).solve({"P": np.array([[1, 1, 5], [2, 1, 6]])})
    assert result["n"]["value"].item() == 11
    assert "are read as records, and not as a matrix" in result.warnings[0]


@pytest.mark.parametrize(
    "value",
    [
        pa.table({"i": [1, 2], "j": [1, 1], "s": [2**53 + 1, None]}),
        polars.DataFrame({"i": [1, 2], "j": [1, 1], "s": [2**53 + 1, None]}),
        pd.DataFrame({1: [2**53 + 1], 2: [np.nan]}, index=pd.Index([1], name="i")),
    ],
)
def test_a_long_integer_is_not_made_a_float_by_its_neighbours(value):
    result = loads("param s{i in 1..2, j in 1..2} symbolic;").solve({"s": value})
    assert result["s"]["value"].tolist() == [str(2**53 + 1)]


YEARS = pd.DataFrame({"2030": [1, 3], "2031": [2, 4]}, index=pd.Index(["n", "s"], name="R"))


@pytest.mark.parametrize(
    "value", [YEARS, YEARS.T, YEARS.stack(), YEARS.reset_index().melt("R", var_name="Y")]
)
def test_years_that_pandas_has_read_as_text(value):
    model = loads("set R := {'n', 's'}; set Y := 2030..2031; param P{R, Y};")
    assert model.solve({"P": value})["P"]["value"].tolist() == [1, 2, 3, 4]


BESIDE = "set K; param v{K} default 0; var x{k in K} >= 0, <= v[k]; maximize z: sum{k in K} x[k];"
K = pd.DataFrame({"K": ["a", "b"], "v": [1.0, 2.0]})


@pytest.mark.parametrize(
    "table",
    [
        *(K, K[["v", "K"]], K.set_index("K"), K.set_index("K").rename_axis(None), pa.table(K)),
        *(K.set_axis(["name", "V (MW)"], axis=1), K.assign(note="x"), K.to_dict("records")),
    ],
)
def test_a_parameter_beside_the_members_of_its_set(table):
    assert loads(BESIDE).solve({"K": table}).objective == 3


def test_such_a_column_serves_only_a_parameter_without_other_data(tmp_path):
    assert loads(BESIDE).solve({"K": K, "v": {"a": 7}}).objective == 7
    assert loads(BESIDE).solve({"K": K, "v[a]": 7}).objective == 9
    result = loads(f"{BESIDE} data; param v := a 5;").solve({"K": K})
    assert result.objective == 5
    assert "column v of the DataFrame for K is not read" in result.warnings[0]
    K.assign(v=10).to_csv(tmp_path / "K.csv", index=False)
    assert loads(BESIDE).solve([tmp_path, {"K": K}]).objective == 3


def test_members_under_the_name_of_a_parameter():
    result = loads(BESIDE).solve({"K": K[["v"]]})
    assert result["K"]["K"].tolist() == [1, 2]
    assert result.objective == 0


def test_one_member_with_a_long_id():
    ids = [2**53, 2**53 + 1]
    result = loads(BESIDE).solve({"K": ids, f"v[{ids[1]}]": 4})
    assert result["v"]["value"].tolist() == [0, 4]
