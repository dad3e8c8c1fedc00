"""Firebird 3 has short names, short text columns and short index keys."""

import pytest

import mathprog_io
from mathprog_io.plugin import TableError
from tests.support.firebird import firebird_server
from tests.support.routes import Route, require_firebird
from tests.support.servers import Unavailable

pytestmark = pytest.mark.server

LONG = "TotalActivityOfEachTechnologyOverThePeriod"
INDEXED = (
    "SELECT TRIM(rdb$field_name) AS k, 1 AS v FROM rdb$index_segments"
    " WHERE rdb$index_name STARTING 'MATHPROG' ORDER BY rdb$field_position"
)


@pytest.fixture(scope="module")
def new_url():
    require_firebird()
    try:
        with firebird_server() as new_database:
            yield new_database
    except Unavailable as reason:
        pytest.skip(str(reason))


@pytest.fixture
def route(new_url):
    return Route("SQL", None, new_url())


def test_long_names_are_shortened_to_what_it_takes(route):
    text = f"""
        set {LONG}Set; param {LONG}Least{{{LONG}Set, {LONG}Set}};
        var {LONG}A{{{LONG}Index in {LONG}Set}} >= {LONG}Least[{LONG}Index, 'a']; var {LONG}B >= 1;
        minimize z: sum{{i in {LONG}Set}} {LONG}A[i] + {LONG}B;
    """
    model, url = mathprog_io.loads(text), route.connection
    data = {f"{LONG}Set": ["a", "b"], f"{LONG}Least": {("a", "a"): 2, ("b", "a"): 5}}
    model.export(data, to=url)
    for _ in range(2):
        result = model.solve(url, save_solution=url)
        assert result.objective == 8
    tables = dict(route.get("mathprog_tables", fields=["object", "table_name"]))
    for name, total in ((f"{LONG}A", 14), (f"{LONG}B", 2)):
        assert route.get(f'SELECT 1 AS k, SUM("VALUE") AS v FROM {tables[name]}') == [(1, total)]


def test_a_name_that_the_model_gives_is_refused_in_advance(route):
    with pytest.raises(TableError, match="is longer than 31 bytes"):
        route.probe([route.connection, LONG], ["k"])


def test_a_long_message_is_cut_to_its_column(route):
    model = mathprog_io.loads(
        "set P := setof{i in 1..12} 'Kraftwerk in Düsseldorf ' & i; var make{P} >= 0;"
        "s.t. capacity{p in P}: make[p] <= 4; s.t. demand: sum{p in P} make[p] >= 99;"
    )
    for _ in range(2):  # into a new table, and into the one that is there
        result = model.solve(save_solution=route.connection)
    runs = route.get("mathprog_runs", fields=["run_id", "status", "message"])
    assert len(runs) == 2
    for _, status, message in runs:
        assert (status, message[-3:]) == (result.status, "...")
        assert 495 < len(message.encode()) <= 500


def test_saved_inputs_are_cut_into_parts_that_fit(route):
    model = mathprog_io.loads("param note symbolic; solve; printf '%s', note;")
    note = "".join(f"é{k**3}" for k in range(600))
    stored = model.solve({"note": note}, save_solution=route.connection, save_inputs=True)
    assert mathprog_io.replay(route.connection, stored.run_id).result.output == note


def test_an_index_takes_as_many_fields_as_fit_its_key(route):
    route.put("index=a,b", "t", a=["x"], b=["y"], v=[1])
    assert (route.get("t", fields=["a", "b"]), route.notices) == ([("x", "y")], [])
    assert route.get(INDEXED) == [("A", 1)]


def test_a_table_that_cannot_be_made_leaves_nothing_to_drop(route):
    with pytest.raises(TableError, match="record size"):
        route.put("t", **{f"c{n}": ["x"] for n in range(40)})
    assert route.notices == []
