"""PostgreSQL databases that are emptied for the next test, as a new one copies a template."""

from contextlib import ExitStack, contextmanager

from tests.support.databases import KEPT_CONNECTIONS
from tests.support.overlap import eventually

_END_OTHER_SESSIONS = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND pid <> pg_backend_pid()
"""
_EMPTYING = """
    DO $$ DECLARE name text; BEGIN
        FOR name IN SELECT nspname FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema)'
        LOOP EXECUTE format('DROP SCHEMA %I CASCADE', name); END LOOP;
    END $$;
    CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO PUBLIC
"""
_HAS_MORE_THAN_SCHEMAS = """
    SELECT 1 FROM pg_database WHERE datname = current_database() AND (
        datacl IS NOT NULL OR oid IN (SELECT setdatabase FROM pg_db_role_setting)
        OR EXISTS (SELECT FROM pg_default_acl) OR EXISTS (SELECT FROM pg_event_trigger)
    )
"""


class Recycler:
    """Stands for a `Server`. A database whose rights or settings were changed is not used again."""

    def __init__(self, server):
        self._server, self._spares, self._stack = server, [], ExitStack()

    @contextmanager
    def new_database(self):
        database = self._spares.pop() if self._spares else self._made()
        yield database
        eventually(lambda: not database.execute(_END_OTHER_SESSIONS), pause=0.002)
        if not database.execute(_HAS_MORE_THAN_SCHEMAS):
            database.execute(_EMPTYING)
            self._spares.append(database)

    def close(self):
        self._stack.close()

    def _made(self):
        database = self._stack.enter_context(self._server.new_database())
        connection = KEPT_CONNECTIONS[database] = database.connect()
        connection.prepare_threshold = None
        self._stack.callback(lambda: KEPT_CONNECTIONS.pop(database).close())
        return database
