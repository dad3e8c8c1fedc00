"""Single requests to the stores that fsspec reaches, and the words for their failures.

A *version* is a text that changes when an object does. What is not there has None.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from mathprog_core.errors import TableError
from mathprog_core.extras import install_command
from mathprog_core.storage.addresses import PACKAGES, scheme_of

FOLDER, ANY = "folder", "any"
"""The version of every folder, and the one to expect if any will do."""

_S3, _WEB = ("s3", "s3a"), ("http", "https")
_CONNECT_SECONDS, _SILENT_SECONDS, _ATTEMPTS = 10, 20, 3
_AT_ONCE = 32
_LARGEST_PUT = 5 << 30  # S3's; a larger object goes in parts, which a kill would leave behind
_STAMPS = ("generation", "Last-Modified", "last_modified", "mtime", "modify", "created", "size")
_REFUSED = r"Credential|Token|PermissionError|\b40[13]\b"
_CONFLICT = r"PreconditionFailed|ConditionalRequestConflict|FileExistsError"

_T = TypeVar("_T")


class ChangedError(TableError):
    """An object no longer has the version that a write was to replace."""

    def __init__(self, name: str) -> None:
        message = f"{name} was changed by another program while this run was updating it"
        super().__init__(message, None, "That change is kept. Run again to write on top of it.")


def is_web(url: str) -> bool:
    """A web server has no folders that can be listed, and takes no files."""
    return scheme_of(url) in _WEB


def version(url: str, action: str = "read") -> str | None:
    with suppress(FileNotFoundError), _request(url, action) as (store, path):
        return _version(store.info(path))
    return None


def listing(url: str) -> dict[str, str] | None:
    """The version of each name in a folder, or None if this is no folder."""
    with suppress(FileNotFoundError), _request(url, "list") as (store, path):
        found = store.ls(path, detail=True)
        # A file lists itself, and so does the empty object that marks a folder.
        inside = [each for each in found if each["name"].strip("/") != path.strip("/")]
        if inside or not found or found[0]["name"].endswith("/"):
            return {each["name"].rstrip("/").rpartition("/")[2]: _version(each) for each in inside}
    return None


def download(url: str) -> bytes:
    with _request(url, "read") as (store, path):
        return bytes(store.cat_file(path))


def upload(url: str, content: bytes, expected: str | None = ANY) -> None:
    """Replace an object in one step. S3 does so only if it still has the `expected` version."""
    options: dict[str, Any] = {} if expected else {"mode": "create"}
    if scheme_of(url) in _S3:
        options["chunksize"] = _LARGEST_PUT // 2
        options |= {"IfMatch": expected} if expected not in (None, ANY) else {}
    try:
        with _request(url, "write") as (store, path):
            if scheme_of(url) not in PACKAGES:  # these have real folders
                store.makedirs(store._parent(path), exist_ok=True)
            store.pipe_file(path, content, **options)
    except (ChangedError, FileNotFoundError):
        # A request that is repeated, because its answer was lost, meets its own object.
        if not holds(url, content):
            raise ChangedError(url) from None


def holds(url: str, content: bytes) -> bool:
    with suppress(FileNotFoundError):
        return download(url) == content
    return False


def remove(url: str) -> None:
    with suppress(FileNotFoundError), _request(url, "remove") as (store, path):
        store.rm_file(path)


def at_once(request: Callable[[str], _T], urls: Sequence[str]) -> list[_T]:
    """The answer for each URL. Only the usual stores are known to take several at a time."""
    if len(urls) < 2 or scheme_of(urls[0]) not in PACKAGES:
        return list(map(request, urls))
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(_AT_ONCE) as pool:
        return list(pool.map(request, urls))


def _version(info: Mapping[str, Any]) -> str:
    if info["type"] == "directory":
        return FOLDER
    return str(info.get("ETag") or info.get("etag") or [info.get(key) for key in _STAMPS])


@contextmanager
def _request(url: str, action: str) -> Iterator[tuple[Any, str]]:
    """The store and the path in it. A missing object is a `FileNotFoundError`, and any other
    failure a `TableError`, so that nobody takes it for that."""
    try:
        yield _store_of(url)
        return
    except MemoryError:
        raise
    except Exception as error:
        failure = _failure(url, action, error)
    raise failure  # out here, it has no link to the library's error, which may quote a secret


def _store_of(url: str) -> tuple[Any, str]:
    """The limits on waiting are defaults, which fsspec's own configuration may replace."""
    import fsspec

    if url.endswith("://"):
        raise ValueError("it names no bucket or server")
    scheme, options = scheme_of(url), dict[str, Any](use_listings_cache=False)
    given = fsspec.config.conf.get(scheme, {})
    if scheme in _S3:
        limits = {"connect_timeout": _CONNECT_SECONDS, "read_timeout": _SILENT_SECONDS}
        retries = {"mode": "standard", "total_max_attempts": _ATTEMPTS}
        usual = {**limits, "retries": retries, "max_pool_connections": _AT_ONCE}
        options["max_concurrency"] = 1  # one request is answered from one version of an object
        options["config_kwargs"] = usual | given.get("config_kwargs", {})
    elif scheme in _WEB:
        from urllib.parse import quote

        from aiohttp import ClientTimeout

        timeout = ClientTimeout(sock_connect=_CONNECT_SECONDS, sock_read=_SILENT_SECONDS)
        usual = {"timeout": timeout, "trust_env": True}  # proxies, and logins in .netrc
        # aiohttp would unpack without a limit.
        usual |= {"headers": {"Accept-Encoding": "identity"}, "auto_decompress": False}
        options["client_kwargs"] = usual | given.get("client_kwargs", {})
        # A signature covers the URL as it is spelt.
        options["encoded"], url = True, quote(url, safe="%/:?#[]@!$&'()*+,;=")
    store, path = fsspec.url_to_fs(url, **options)
    if scheme in _S3:
        store.retries = 1  # s3fs would repeat each of botocore's attempts
    return store, path


def _failure(url: str, action: str, error: BaseException) -> Exception:
    cause = error.__cause__ or error  # fsspec calls any failure of a web server "not found"
    code = getattr(cause, "status", "")  # HTTP's number
    if isinstance(response := getattr(cause, "response", None), dict):
        code = response.get("Error", {}).get("Code")  # S3's word
    text = f"{type(error).__name__} {type(cause).__name__} {code}"
    said, hint = f" ({cause})" * bool(str(cause)), ""
    if isinstance(error, ImportError):
        problem = f"{scheme_of(url)}:// needs a package that is not installed"
        package = PACKAGES.get(scheme_of(url))
        hint = f"Install it with: {install_command('fsspec', package)}" if package else str(error)
    elif "NoSuchBucket" in text:
        problem = "there is no such bucket"
    elif re.search(_CONFLICT, text):
        return ChangedError(url)
    elif isinstance(cause, FileNotFoundError) or re.search(r"NoSuchKey|\b404\b", text):
        return FileNotFoundError(2, "no such file")
    elif re.search(_REFUSED, text):
        problem = f"the login was refused, or may not {action} it{said}"
        hint = "A signed URL may have expired. A login for a web server goes in .netrc."
        hint = hint if is_web(url) else "Check the credentials that the store's own tools use."
    elif re.search("Payload|IncompleteRead|ResponseStreaming", text):
        problem, hint = "the download was cut short", "Run it again."
    elif "Timeout" in text:
        problem = "the server did not answer in time"
    elif re.search("Connect", text):
        problem = f"the server cannot be reached{said}"
    else:
        problem = str(cause) or type(cause).__name__
    return TableError(f"cannot {action} {url}: {problem}", None, hint)
