"""A million rows in and out of a database server, beside the server's own bulk client.

The client only moves text between a file and the server. Our whole process is timed, which also
starts Python and builds or evaluates the model's objects, so the same run on ten rows is shown too.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks import inputs
from benchmarks.agreement import Disagreement
from benchmarks.measuring import measure
from benchmarks.side_by_side import OURS
from tests.support.databases import Database

_CLIENTS = {
    "postgresql": {"read": r"`\copy to` in psql", "write": r"`\copy from` in psql"},
    "mysql": {"read": "`mysql --quick`", "write": "`LOAD DATA LOCAL`"},
    "mariadb": {"read": "`mysql --quick`", "write": "`LOAD DATA LOCAL`"},
}
CASES = {
    f"bulk-{action}-{kind}": (f"`{statement}`, against {clients[action]}", action, kind)
    for kind, clients in _CLIENTS.items()
    for action, statement in (("read", "table IN"), ("write", "table OUT"))
}
_COLUMNS = "(plant VARCHAR(20), market VARCHAR(20), cost DOUBLE PRECISION)"
_READING = """
set LANES dimen 2; param cost{LANES};
table lanes IN 'SQL' 'server' 'bulk': LANES <- [plant, market], cost;
check card(LANES) = %d;
"""
_WRITING = """
set PLANTS := setof{k in 1..%d} 'plant' & k;
set MARKETS := setof{k in 1..%d} 'market' & k;
param size{p in PLANTS} := length(p) + substr(p, 6) / 7;
param reach{m in MARKETS} := substr(m, 7) / 3;
table lanes{p in PLANTS, m in MARKETS} OUT 'SQL' 'server' 'bulk':
    p ~ plant, m ~ market, size[p] * reach[m] ~ cost;
"""


class Seconds(NamedTuple):
    client: float
    ours: float
    ours_on_few_rows: float


def compare(action: str, database: Database, folder: Path, repeats: int) -> Seconds:
    def empty() -> None:
        database.execute("DROP TABLE IF EXISTS bulk", f"CREATE TABLE bulk {_COLUMNS}")

    def timed(command: list[str], prepare: Callable[[], None]) -> float:
        times = []
        for _ in range(repeats):
            prepare()
            times.append(measure(command, folder).seconds)
        return sorted(times)[len(times) // 2]

    def ours(plants: int, markets: int) -> float:
        model = _WRITING % (plants, markets) if action == "write" else _READING % (plants * markets)
        (folder / "bulk.mod").write_text(model + "end;\n")
        command = [*OURS, "bulk.mod", "--check", "--dsn", database.url]
        if action == "write":
            return timed(command, empty)
        empty()
        database.insert("bulk", inputs.lanes(plants)[: plants * markets])
        measure(command, folder)  # A table's first reader also tidies its pages.
        return timed(command, lambda: None)

    few, many = ours(5, 2), ours(1000, 1000)
    dump, load = _client(database, folder)
    if action == "read":
        return Seconds(timed(dump, lambda: None), many, few)
    measure(dump, folder)
    written = database.rows("bulk")
    client = timed(load, empty)
    if len(written) != 10**6 or database.rows("bulk") != written:
        raise Disagreement("the tables written differ")
    return Seconds(client, many, few)


def _client(database: Database, folder: Path) -> tuple[list[str], list[str]]:
    """The commands that copy the table to lanes.txt, and back."""
    if database.kind == "postgresql":
        psql = ["psql", "--no-psqlrc", database.url, "--command"]
        return [*psql, r"\copy bulk to lanes.txt"], [*psql, r"\copy bulk from lanes.txt"]
    database.execute("SET GLOBAL local_infile = 1")
    (folder / "login.cnf").write_text(
        f"[client]\nhost={database.host}\nport={database.port}\n"
        f"user={database.user}\npassword={database.password}\n"
    )
    mysql = f"mysql --defaults-file=login.cnf --local-infile {database.name}"
    return (
        ["sh", "-c", f"{mysql} --batch --quick -N -e 'SELECT * FROM bulk' > lanes.txt"],
        [*mysql.split(), "-e", "LOAD DATA LOCAL INFILE 'lanes.txt' INTO TABLE bulk"],
    )
