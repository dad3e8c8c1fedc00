"""The SQL (or SQLAlchemy) table driver."""

from mathprog_drivers.database.driver import ARGUMENTS, DatabaseDriver
from mathprog_io.plugin import TargetKind


class SqlDriver(DatabaseDriver):
    """Any database with a SQLAlchemy URL, or a connection name that --dsn binds to one."""

    usage = f"(URL | NAME) {ARGUMENTS}"
    target_kind = TargetKind(
        schemes=("*",), exact_options={"trim": "no"}, typed_columns=True, is_shared=True
    )
