"""The SQL (or SQLAlchemy) table driver."""

from mathprog_drivers.database.driver import ARGUMENTS, DatabaseDriver


class SqlDriver(DatabaseDriver):
    """Any database with a SQLAlchemy URL, or a connection name that --dsn binds to one."""

    usage = f"(URL | NAME) {ARGUMENTS}"
