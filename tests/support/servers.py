"""Database servers for the tests and benchmarks.

A server comes from its environment variable (`MATHPROG_TEST_MARIADB`, `_MYSQL` or `_POSTGRESQL`,
holding an administrator's URL), else from docker/compose.yaml where a Docker engine answers, else
from local binaries. `MATHPROG_TEST_SERVERS=docker` or `=local` insists on one route, and
`=none` skips the tests that need a server.

Debian has no MySQL. Its binary is the one that `MATHPROG_TEST_MYSQLD` names, else the one that
.ci/run installs in .servers. `MATHPROG_TEST_MYSQLD_LATEST` names a second, for a short suite.
"""

import atexit
import glob
import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import zlib
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

from filelock import FileLock

from tests.support.commands import PROJECT
from tests.support.databases import Database
from tests.support.needs import SERVER_KINDS as SERVER_KINDS
from tests.support.needs import note_use

COMPOSE_FILE = PROJECT / "docker" / "compose.yaml"
PASSWORD = "Planted7Secret"
"""The password of every server that is started here. No output may hold it."""

_START_SECONDS = 180
_PRISTINE = "MATHPROG_TEST_PRISTINE"
_MEMORY_FOLDER = "/dev/shm"
_ROOM_NEEDED = 4 << 30  # bytes; a container often has only 64 MB there
_ENGINE_SOCKETS = (
    "/var/run/docker.sock",
    "~/.docker/run/docker.sock",
    "~/.docker/desktop/docker.sock",
    "~/.colima/default/docker.sock",
    "$XDG_RUNTIME_DIR/docker.sock",
)


class Unavailable(Exception):
    """There is no way to get this server on this machine."""


@dataclass(frozen=True)
class Server:
    """`kind` is mariadb, mysql or postgresql. The login may create databases and users."""

    kind: str
    host: str
    port: int
    user: str
    password: str

    def database(self, name=None):
        """An existing database; by default the one that the server is administered from."""
        default = "postgres" if self.kind == "postgresql" else "mysql"
        return Database(self.kind, name or default, self.host, self.port, self.user, self.password)

    @contextmanager
    def new_database(self):
        name = f"test_{secrets.token_hex(6)}"
        is_postgresql = self.kind == "postgresql"
        charset = "" if is_postgresql else " CHARACTER SET utf8mb4 COLLATE utf8mb4_bin"
        self.database().execute(f"CREATE DATABASE {name}{charset}")
        try:
            yield self.database(name)
        finally:
            self.database().execute(f"DROP DATABASE {name}{' WITH (FORCE)' * is_postgresql}")

    def wait(self, gave_up=lambda: False):
        deadline = time.monotonic() + _START_SECONDS
        while True:
            try:
                self.database().execute("SELECT 1")
                return
            except Exception as error:
                if gave_up() or time.monotonic() > deadline:
                    raise RuntimeError(f"{self.kind} did not start: {error}") from None
                time.sleep(0.05)


@contextmanager
def running_server(kind, *, durable=False):
    """A `Server`. Unless `durable`, a local one does not wait for the disk at each commit."""
    route = os.environ.get("MATHPROG_TEST_SERVERS", "")
    check_wanted()
    url = os.environ.get(f"MATHPROG_TEST_{kind.upper()}")
    if url and not route:
        parts = urlsplit(url)
        port = parts.port or (5432 if kind == "postgresql" else 3306)
        login = unquote(parts.username or ""), unquote(parts.password or "")
        yield Server(kind, parts.hostname, port, *login)
    elif route != "local" and engine_answers():
        with _composed(kind) as server:
            yield server
    elif route == "docker":
        raise RuntimeError("MATHPROG_TEST_SERVERS=docker, but no Docker engine answers")
    else:
        with LocalServer(kind, durable=durable) as local:
            yield local.server


def _mysqld(latest):
    """The path of MySQL's own server. The `mysqld` on the PATH is often MariaDB's."""
    variable = "MATHPROG_TEST_MYSQLD_LATEST" if latest else "MATHPROG_TEST_MYSQLD"
    installed = PROJECT / ".servers" / ("mysql-9" if latest else "mysql-8.4") / "bin" / "mysqld"
    if found := shutil.which(os.environ.get(variable) or installed):
        return os.path.abspath(found)
    raise Unavailable(f"MySQL is not installed: set {variable} to the path of a mysqld")


def compose_command():
    """The command that runs Docker Compose, which needs no engine to check a file."""
    if shutil.which("docker-compose"):
        return ["docker-compose", "-f", str(COMPOSE_FILE)]
    if shutil.which("docker") and _succeeds(["docker", "compose", "version"]):
        return ["docker", "compose", "-f", str(COMPOSE_FILE)]
    raise Unavailable("Docker Compose is not installed")


def free_port():
    with closing(socket.socket()) as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def is_listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


class LocalServer:
    """A throwaway server in a temporary folder, which a test may kill and start again."""

    def __init__(self, kind, *, durable=False, latest=False):
        """`latest` chooses the newer of the two MySQLs."""
        note_use("server")
        check_wanted()
        self._durable = durable
        self._is_postgresql = kind == "postgresql"
        if kind == "mysql":
            self._initialiser = self._daemon = _mysqld(latest)
        elif kind == "mariadb":
            self._initialiser, self._daemon = _binary("mariadb-install-db"), _binary("mariadbd")
        else:
            self._initialiser, self._daemon = _binary("initdb"), _binary("postgres")
        self.server = Server(kind, "127.0.0.1", free_port(), "mathprog", PASSWORD)
        self.process = None

    def __enter__(self):
        self.folder = new_folder(in_memory=not self._durable)
        self.socket = self.folder / "socket"
        self._as_owner = {"cwd": self.folder}
        try:
            # PostgreSQL refuses to run as root. MySQL may lie where only root can read it.
            if _is_root() and self.server.kind != "mysql":
                shutil.chown(self.folder, "nobody")
                self._as_owner["user"] = "nobody"
            self._write_login()
            self._make_data_folder()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    def start(self, **options):
        log = self.folder / "log"
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                self._serving(), stdout=output, stderr=output, **self._as_owner, **options
            )
        try:
            self.server.wait(gave_up=lambda: self.process.poll() is not None)
        except RuntimeError as error:
            raise RuntimeError(f"{error}\n{log.read_text(errors='replace')}") from None

    def kill(self):
        """Stop as in a crash. SIGQUIT does that to PostgreSQL, and takes its children too."""
        if self.process:
            with suppress(ProcessLookupError):
                if self._is_postgresql and os.name == "posix":
                    self.process.send_signal(signal.SIGQUIT)
                else:
                    self.process.kill()
            self.process.wait()

    def _write_login(self):
        script = (
            f"CREATE USER IF NOT EXISTS mathprog IDENTIFIED BY '{PASSWORD}';\n"
            "GRANT ALL ON *.* TO mathprog WITH GRANT OPTION;\n"
        )
        (self.folder / "login").write_text(PASSWORD if self._is_postgresql else script)

    def _make_data_folder(self):
        """Initialising takes seconds, so only the first server of a kind does it."""
        data = self.folder / "data"
        pristine = pristine_folder() / f"{zlib.crc32(self._daemon.encode())}-{self._durable}"
        with FileLock(f"{pristine}.lock"):
            if not pristine.exists():
                command = self._initialising()
                done = subprocess.run(command, capture_output=True, text=True, **self._as_owner)
                if done.returncode:
                    raise RuntimeError(f"{self._initialiser} failed:\n{done.stdout}{done.stderr}")
                shutil.copytree(data, pristine)
                return
        shutil.copytree(pristine, data)
        if owner := self._as_owner.get("user"):
            for path in [data, *data.rglob("*")]:
                shutil.chown(path, owner)

    def _initialising(self):
        if self._is_postgresql:
            # SCRAM doubles the cost of a connection. The users that tests create still get it.
            auth = "scram-sha-256" if self._durable else "md5"
            return [
                *(self._initialiser, "--pgdata=data", "--username=mathprog", "--pwfile=login"),
                *(f"--auth={auth}", "--encoding=UTF8", "--locale=C", "--no-sync"),
                "--wal-segsize=1",
            ]
        action = "--initialize-insecure" if self.server.kind == "mysql" else "--skip-test-db"
        return [self._initialiser, *self._mysql_options(), action]

    def _serving(self):
        port = self.server.port
        if self._is_postgresql:
            return [
                *(self._daemon, "-D", "data", "-h", "127.0.0.1", "-p", str(port), "-k", ""),
                "--password-encryption=scram-sha-256",
                *([] if self._durable else ["-F", "--full-page-writes=off"]),
            ]
        return [
            *(self._daemon, *self._mysql_options(), "--bind-address=127.0.0.1", f"--port={port}"),
            *(f"--socket={self.socket}", f"--init-file={self.folder / 'login'}"),
        ]

    def _mysql_options(self):
        """For MySQL and for MariaDB."""
        own, hasty = [], ["--innodb-flush-log-at-trx-commit=2"]
        if self.server.kind == "mysql":
            own = ["--loose-mysqlx=OFF", *["--user=root"] * _is_root()]
            hasty += ["--skip-log-bin", "--innodb-doublewrite=OFF", "--performance-schema=OFF"]
            hasty += ["--innodb-redo-log-capacity=32M"]
            hasty += ["--innodb-flush-method=nosync"] * (os.name == "posix")
        else:
            hasty += ["--innodb-log-file-size=8M", "--skip-sync-frm"]
        return [
            *("--no-defaults", f"--datadir={self.folder / 'data'}", f"--tmpdir={self.folder}"),
            *("--skip-name-resolve", *own, *([] if self._durable else hasty)),
        ]


def pristine_folder():
    """Keeps each daemon's data as it was initialised. Processes that start later share it."""
    if _PRISTINE not in os.environ:
        os.environ[_PRISTINE] = str(folder := new_folder(in_memory=True))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(os.environ[_PRISTINE])


def memory_folder():
    """A folder that is kept in memory, or None if there is no such place with room enough."""
    has_room = os.access(_MEMORY_FOLDER, os.W_OK) and (
        shutil.disk_usage(_MEMORY_FOLDER).free > _ROOM_NEEDED
    )
    return _MEMORY_FOLDER if has_room else None


def new_folder(*, in_memory):
    parent = memory_folder() if in_memory else None
    return Path(tempfile.mkdtemp(prefix="mathprog-db-", dir=parent))


def check_wanted():
    if os.environ.get("MATHPROG_TEST_SERVERS") == "none":
        raise Unavailable("no database server is wanted")


def _is_root():
    return os.name == "posix" and os.geteuid() == 0


def _binary(name):
    versions = sorted(glob.glob("/usr/lib/postgresql/*/bin"), reverse=True)
    folders = [os.environ.get("PATH", ""), "/usr/sbin", "/usr/libexec", *versions]
    if found := shutil.which(name, path=os.pathsep.join(folders)):
        return found
    raise Unavailable(f"{name} is not installed, and no Docker engine answers")


def _succeeds(command):
    try:
        return subprocess.run(command, capture_output=True, timeout=30).returncode == 0
    except subprocess.TimeoutExpired:
        return False


def engine_answers():
    """The client is asked only where there is a sign of an engine."""
    sockets = (os.path.expandvars(os.path.expanduser(path)) for path in _ENGINE_SOCKETS)
    is_configured = "DOCKER_HOST" in os.environ or "DOCKER_CONTEXT" in os.environ or os.name == "nt"
    has_sign = is_configured or any(map(os.path.exists, sockets))
    return has_sign and bool(shutil.which("docker")) and _succeeds(["docker", "info"])


@contextmanager
def _composed(kind):
    user = "postgres" if kind == "postgresql" else "root"
    server = Server(kind, "127.0.0.1", free_port(), user, PASSWORD)
    with composed(kind, server.port):
        server.wait()
        yield server


@contextmanager
def composed(kind, port):
    """A project and port of its own, so that parallel test processes do not meet."""
    compose = [*compose_command(), "-p", f"mathprog-test-{secrets.token_hex(4)}"]
    settings = {**os.environ, f"{kind.upper()}_PORT": str(port), "DB_PASSWORD": PASSWORD}
    try:
        subprocess.run([*compose, "up", "-d", kind], env=settings, check=True)
        yield
    finally:
        subprocess.run([*compose, "down", "-v"], env=settings, check=False)
