"""An S3 server and a web server on loopback, for the tests and benchmarks.

The S3 server is MinIO: the one that `MATHPROG_TEST_MINIO` names, else the one that .ci/run installs
in .servers, else that of docker/compose.yaml where a Docker engine answers.
"""

import os
import re
import secrets
import shutil
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from functools import partial
from http.client import HTTPConnection, HTTPException
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from socketserver import BaseRequestHandler, ThreadingTCPServer

from tests.support import servers
from tests.support.commands import PROJECT
from tests.support.servers import PASSWORD, Unavailable

_KEY = "mathprog"
_REQUEST = re.compile(rb"([A-Z]+) (/\S*) HTTP/1")


def environment(port):
    """With these variables, no library asks a real service for anything, not even for a login."""
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ENDPOINT_URL_S3": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": _KEY,
        "AWS_SECRET_ACCESS_KEY": PASSWORD,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "FSSPEC_CONFIG_DIR": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }


def isolate(port):
    """Put `environment` in place of the developer's own settings, in this process and below it."""
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        del os.environ[name]
    os.environ.update(environment(port))


@contextmanager
def running_s3():
    """The port of an empty server."""
    servers.check_wanted()
    port, installed = servers.free_port(), PROJECT / ".servers" / "minio" / "bin" / "minio"
    binary = shutil.which(os.environ.get("MATHPROG_TEST_MINIO") or installed)
    if binary and os.environ.get("MATHPROG_TEST_SERVERS") != "docker":
        running = _local(binary, port)
    elif servers.engine_answers():
        running = servers.composed("minio", port)
    else:
        raise Unavailable("MinIO is not installed: set MATHPROG_TEST_MINIO to its path")
    with running:
        deadline = time.monotonic() + 60
        while not _is_ready(port):
            assert time.monotonic() < deadline, "MinIO did not start"
            time.sleep(0.05)
        yield port


@contextmanager
def _local(binary, port):
    folder = servers.new_folder(in_memory=True)
    settings = {"MINIO_ROOT_USER": _KEY, "MINIO_ROOT_PASSWORD": PASSWORD}
    settings |= {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off", "MINIO_CI_CD": "on"}
    command = [binary, "server", "data", "--address", f"127.0.0.1:{port}", "--certs-dir", "certs"]
    with (folder / "log").open("wb") as log:
        process = subprocess.Popen(
            command, cwd=folder, env=os.environ | settings, stdout=log, stderr=log
        )
    try:
        yield
    finally:
        process.kill()
        process.wait()
        shutil.rmtree(folder, ignore_errors=True)


def _is_ready(port):
    connection = HTTPConnection("127.0.0.1", port, timeout=5)
    try:
        connection.request("GET", "/minio/health/cluster")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


class Bucket:
    """A new bucket, as a client sees it that goes straight to the server."""

    def __init__(self, port):
        import s3fs

        endpoint = f"http://127.0.0.1:{port}"
        self.client = s3fs.S3FileSystem(
            key=_KEY, secret=PASSWORD, endpoint_url=endpoint, use_listings_cache=False
        )
        self.name = f"test-{secrets.token_hex(4)}"
        self.url = f"s3://{self.name}"
        self.client.mkdir(self.name)

    def put(self, contents):
        encoded = {k: v.encode() if isinstance(v, str) else v for k, v in contents.items()}
        self.client.pipe({f"{self.name}/{key}": content for key, content in encoded.items()})

    def contents(self):
        paths = self.client.find(self.name)
        found = self.client.cat(paths) if paths else {}
        return {path.partition("/")[2]: content for path, content in found.items()}


class Relay(ThreadingTCPServer):
    """Stands between a run and the server, to delay requests or to let them fail.

    `on_request` gets each one's method and path. It may answer "drop" to hang up, "lose" to hang up
    once the server has done the work, or "cut" to hang up within the answer.
    """

    daemon_threads, request_queue_size = True, 128

    def __init__(self, server_port):
        super().__init__(("127.0.0.1", 0), _Relaying)
        self.port, self.server_port = self.server_address[1], server_port
        self.on_request = lambda method, path: None


class _Relaying(BaseRequestHandler):
    def handle(self):
        self._fate = None
        with (
            suppress(OSError),
            socket.create_connection(("127.0.0.1", self.server.server_port)) as far,
        ):
            for end in self.request, far:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._answer, args=[far], daemon=True).start()
            while data := self.request.recv(1 << 20):
                if request := _REQUEST.match(data):
                    self._fate = self.server.on_request(*map(bytes.decode, request.groups()))
                if self._fate == "drop":
                    break
                far.sendall(data)
            far.shutdown(socket.SHUT_RDWR)

    def _answer(self, far):
        with suppress(OSError):
            while data := far.recv(1 << 20):
                if self._fate in ("lose", "cut") and not data.startswith(b"HTTP/1.1 100"):
                    self.request.sendall(data[:-1] if self._fate == "cut" else b"")
                    break
                self.request.sendall(data)
            self.request.shutdown(socket.SHUT_RDWR)


class WebFiles(SimpleHTTPRequestHandler):
    """A name that begins with `signed` needs a signature."""

    def send_head(self):
        if self.path.startswith("/signed") and not self.path.endswith(f"?s={PASSWORD}%2F"):
            return self.send_error(403)
        return super().send_head()

    def log_message(self, *_):
        pass


def web_server(folder):
    return ThreadingHTTPServer(("127.0.0.1", 0), partial(WebFiles, directory=folder))


@contextmanager
def serving(server):
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    with server:
        try:
            yield server
        finally:
            server.shutdown()
