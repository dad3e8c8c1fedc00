"""Firebird's dialect."""

from mathprog_drivers.database.dialects.base import Dialect


class Firebird(Dialect):
    """Firebird. Its library's catalogue gives the columns, and merges go row by row."""

    ping = "SELECT 1 FROM rdb$database"
    any_row = "SELECT FIRST 1 1 FROM {}"

    def __init__(self) -> None:
        # A row holds 64 KB, and an index's key 2 KB. A character counts for four bytes.
        super().__init__(fold=str.upper, text_type="VARCHAR(500) CHARACTER SET UTF8")
        self.creates_apart = True  # A table takes no rows until its creation is committed.
