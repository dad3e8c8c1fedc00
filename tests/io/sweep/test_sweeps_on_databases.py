"""A sweep whose scenarios, data and results are all in one database."""

from pathlib import Path

import pytest

from tests.support.routes import FEWER_PAIRS, open_route


@pytest.mark.parametrize("pair", [*FEWER_PAIRS, "MySQL-mariadb"])
def test_a_sweep_is_stored_and_taken_up_again(sweep, new_database, pair):
    route = open_route(pair, new_database)
    database, connection = route.db, route.connection
    route.seed([("a", 1), ("b", 2), ("c", 4)])
    database.execute("CREATE TABLE scenarios (scenario VARCHAR(9), most INT)")
    Path("m.mod").write_text(f"""param most; set K; param v{{K}};
        table t IN '{route.driver}' 'plan' 'bind=most' 'SELECT k, v FROM t WHERE v <= :most':
            K <- [k], v;
        var x{{k in K}} >= v[k]; minimize z: sum{{k in K}} x[k];""")
    flags = "--dsn", connection, "--scenarios", connection, "--save-solution", connection
    for rows in ([("one", 1), ("two", 2)], [("three", 9)]):
        database.insert("scenarios", rows)
        done = sweep("m.mod", *flags)
        assert done.code == 0, done.err
    assert database.execute(
        "SELECT scenario, objective, SUM(value) FROM mathprog_runs JOIN x USING (run_id)"
        " GROUP BY scenario, objective ORDER BY objective"
    ) == [("one", 1, 1), ("two", 3, 3), ("three", 7, 7)]
