"""PgBouncer in transaction mode, in front of one test's database."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from tests.support.overlap import eventually
from tests.support.servers import Unavailable, free_port, is_listening

_SETTINGS = """
[databases]
{db.name} = host={db.host} port={db.port} pool_size={size}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
; SCRAM would double the cost of a connection. The users that tests create still get it.
auth_type = md5
auth_file = logins
auth_user = {db.user}
pool_mode = transaction
server_round_robin = 1
query_wait_timeout = 60
"""


@contextmanager
def pooled(database, size=10):
    """The same `Database`, whose `url` and `odbc_string` lead through a pool of this size."""
    program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
    if not program:
        raise Unavailable("pgbouncer is not installed")
    port = free_port()
    with tempfile.TemporaryDirectory(prefix="mathprog-pool-") as name:
        folder = Path(name)
        (folder / "pool.ini").write_text(_SETTINGS.format(db=database, port=port, size=size))
        (folder / "logins").write_text(f'"{database.user}" "{database.password}"\n')
        as_owner = {}
        if os.name == "posix" and os.geteuid() == 0:  # It refuses to run as root.
            shutil.chown(folder, "nobody")
            as_owner["user"] = "nobody"
        with (folder / "log").open("w") as log:
            process = subprocess.Popen([program, "pool.ini"], cwd=folder, stderr=log, **as_owner)
        try:
            eventually(lambda: process.poll() is not None or is_listening(port))
            assert process.poll() is None, (folder / "log").read_text()
            yield replace(database, pooler_port=port)
        finally:
            process.kill()
            process.wait()
