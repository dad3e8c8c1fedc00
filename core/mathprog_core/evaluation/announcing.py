"""Tells drivers of table statements before they run.

A database must take the locks for a unit's writes before the unit's first read. So each statement
is announced as soon as its connection is known, with as many of its arguments as are known then.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Protocol

from mathprog_core.errors import MathProgError
from mathprog_core.evaluation.engine import Engine
from mathprog_core.evaluation.table_statements import are_known, argument_texts
from mathprog_core.syntax import statements as s


class Lookahead(Protocol):
    """Takes the announcements of table statements."""

    def looks_ahead(self, driver_name: str) -> bool:
        """Whether this driver has any use for them."""

    def expect_table(self, statement: s.TableStatement, arguments: Sequence[str]) -> None:
        """`arguments` are all the statement's, or else only the driver's name and the location."""


class Announcer:
    """Announces the table statements among `statements`, each one once."""

    def __init__(
        self,
        engine: Engine,
        lookahead: Lookahead,
        statements: Sequence[s.Statement],
        overriding: set[str],
    ) -> None:
        self._engine = engine
        self._lookahead = lookahead
        self._pending = [
            statement
            for statement in statements
            if isinstance(statement, s.TableStatement) and not _is_skipped(statement, overriding)
        ]

    def announce(self, running: s.Statement | None = None) -> None:
        """Call this before each table statement, since the last may have brought a connection."""
        self._pending = [
            statement
            for statement in self._pending
            if not self._announced(statement) and statement is not running
        ]

    def _announced(self, statement: s.TableStatement) -> bool:
        engine, nodes = self._engine, statement.arguments
        if not are_known(engine, nodes[:1]):
            return False
        with suppress(MathProgError):  # It is raised again in the statement's own turn.
            if self._lookahead.looks_ahead(*argument_texts(engine, statement, 1)):
                if not are_known(engine, nodes[:2]):
                    return False
                count = None if are_known(engine, nodes) else 2
                self._lookahead.expect_table(statement, argument_texts(engine, statement, count))
        return True


def _is_skipped(statement: s.TableStatement, overriding: set[str]) -> bool:
    declarations = statement.filled if isinstance(statement, s.TableIn) else ()
    return bool(declarations) and all(
        declaration.name in overriding for declaration in declarations
    )
