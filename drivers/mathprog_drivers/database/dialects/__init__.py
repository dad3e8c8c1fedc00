"""How SQL differs between databases, whichever library carries it.

To add a database, subclass `Dialect` in a file of its own here, and list it in `_DIALECTS`.
dialects/firebird.py is the smallest example.
"""

from mathprog_drivers.database.dialects.base import Dialect, Identity
from mathprog_drivers.database.dialects.duckdb import DuckDb
from mathprog_drivers.database.dialects.firebird import Firebird
from mathprog_drivers.database.dialects.mysql import MySql
from mathprog_drivers.database.dialects.postgresql import PostgreSql
from mathprog_drivers.database.dialects.sqlite import Sqlite

__all__ = ["Dialect", "DuckDb", "Identity", "MySql", "PostgreSql", "Sqlite", "known_dialect"]

# By the name that SQLAlchemy or an ODBC driver gives the database, in lower case.
_DIALECTS: dict[str, type[Dialect]] = {
    "duckdb": DuckDb,
    "firebird": Firebird,
    "mariadb": MySql,
    "mysql": MySql,
    "postgresql": PostgreSql,
    "sqlite": Sqlite,
}


def known_dialect(product: str) -> Dialect | None:
    """The dialect for a library's name of the database."""
    dialect = _DIALECTS.get(product.lower().partition(".")[0])  # as in firebird.fdb
    return dialect() if dialect else None
