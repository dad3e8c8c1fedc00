"""A connection that is written as two strings is named as such, without its password."""

import pytest


@pytest.mark.parametrize("driver", ["ODBC", "MySQL"])
@pytest.mark.parametrize(
    "rest", ["DATABASE=plan.db;UID=me", "PWD=sesame", ";Server = here", "Timeout=5;PWD=sesame"]
)
def test_a_split_connection(run, driver, rest):
    code, _, err = run(f'set T; table t IN "{driver}" "UID=me;" "{rest}" "t": T <- [k];')
    assert code == 1
    assert "the connection is split over two strings" in err
    assert "sesame" not in err
