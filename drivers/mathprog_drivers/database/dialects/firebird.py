"""Firebird's dialect."""

from mathprog_drivers.database.columns import Column
from mathprog_drivers.database.dialects import Dialect, Isolation, Name

# A transaction parameter block: version 3, write, wait, read committed, record version.
_READ_COMMITTED = bytes([3, 9, 6, 15, 17])


class Firebird(Dialect):
    """Firebird. Its library's catalogue gives the columns, and merges go row by row."""

    fold = staticmethod(str.upper)
    # A row holds 64 KB, and an index's key 2 KB. A character counts for four bytes.
    text_type = "VARCHAR(500) CHARACTER SET UTF8"
    creates_apart = True  # A table takes no rows until its creation is committed.
    ping = "SELECT 1 FROM rdb$database"
    any_row = "SELECT FIRST 1 1 FROM {}"

    def columns(self, table: Name) -> list[Column]:
        """The catalogue cannot be asked for a name that is too long."""
        return super().columns(table) if len(table[-1].encode()) <= (self.longest_name or 0) else []

    def set_up(self) -> None:
        query = "SELECT rdb$get_context('SYSTEM', 'ENGINE_VERSION') FROM rdb$database"
        [(version,)] = self.execute(query)
        self.longest_name = 31 if int(version.partition(".")[0]) < 4 else 63
        self.link.commit()

    def begin(self, asked: Isolation, *, writing: bool) -> None:
        """A snapshot, which is Firebird's default, cannot use a table that is made after it."""
        if writing and hasattr(self.link.connection, "begin"):  # ODBC has no such call.
            self.link.connection.begin(_READ_COMMITTED)
