"""A throwaway Firebird server, from Debian's package firebird3.0-server."""

import glob
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from tests.support.overlap import eventually
from tests.support.servers import PASSWORD, Unavailable, free_port, is_listening

# It runs in a process of its own, whose embedded engine reads the folder's settings.
_FIRST_LOGIN = f"""
from firebird.driver import create_database
with create_database("logins", user="sysdba") as logins:
    logins.execute_immediate("CREATE USER sysdba PASSWORD '{PASSWORD}'")
    logins.commit()
"""


@contextmanager
def firebird_server():
    """Gives a function that makes an empty database, and returns its URL."""
    program = shutil.which("firebird", path="/usr/sbin")
    homes = glob.glob("/usr/lib/*/firebird/3.0")
    if not (program and homes) or os.environ.get("MATHPROG_TEST_SERVERS") == "none":
        raise Unavailable("Firebird's server is not installed, or no server is wanted")
    port, numbers = free_port(), count()
    with tempfile.TemporaryDirectory(prefix="mathprog-firebird-") as name:
        folder = Path(name)
        for part in ("firebird.msg", "plugins", "intl", "lib"):
            (folder / part).symlink_to(Path(homes[0], part))
        (folder / "databases.conf").write_text(f"logins = {folder}/logins.fdb\n")
        (folder / "firebird.conf").write_text(
            f"RemoteServicePort = {port}\nRemoteBindAddress = 127.0.0.1\n"
            f"SecurityDatabase = {folder}/logins.fdb\n"
        )
        own = os.environ | dict.fromkeys(("FIREBIRD", "FIREBIRD_LOCK", "FIREBIRD_TMP"), name)
        subprocess.run([sys.executable, "-c", _FIRST_LOGIN], env=own, check=True)

        def new_database():
            from firebird.driver import create_database

            file = folder / f"test{next(numbers)}.fdb"
            login = {"user": "sysdba", "password": PASSWORD, "charset": "UTF8"}
            create_database(f"127.0.0.1/{port}:{file}", **login).close()
            return f"firebird+firebird://sysdba:{PASSWORD}@127.0.0.1:{port}/{file}?charset=UTF8"

        process = subprocess.Popen([program], env=own, stdin=subprocess.DEVNULL)
        try:
            eventually(lambda: process.poll() is not None or is_listening(port))
            yield new_database
        finally:
            process.kill()
            process.wait()
