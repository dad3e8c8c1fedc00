"""The MySQL table driver."""

from mathprog_drivers.database.driver import ARGUMENTS, DatabaseDriver


class MySqlDriver(DatabaseDriver):
    """MySQL and MariaDB, by a string with the keys Server, Port, Database, UID and PWD."""

    usage = f"CONNECTION-STRING {ARGUMENTS}"
