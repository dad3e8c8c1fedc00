"""A job file: the commands' long options in TOML, with overrides for each environment."""

import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import date, time
from functools import reduce
from typing import Any, NamedTuple

import click

from mathprog_core.errors import MathProgError, nearest_name_hint
from mathprog_core.source import Span
from mathprog_core.storage.addresses import within
from mathprog_core.tables.connections import NAME_PREFIX, SpareConnection, split_connection
from mathprog_core.tables.devices import is_device
from mathprog_core.text import read_source
from mathprog_io._request.locations import MAY_GO_UNUSED, FilePath, is_connection, location_of
from mathprog_io._request.request import added, as_list

_VARIABLE = re.compile(r"\$(\$)(?=\{)|\$\{([^}]*)(\}?)")
_DATABASE_FILE = re.compile(r"(?is)((?:sqlite|duckdb)[\w+]*:///)(?!:memory:|file:)([^?]+)(.*)")
_BACKSLASHES = "Write a Windows path in single quotes, or with / for \\."
_PATHS = ("FILE", "FOLDER", "TARGET", "SOURCE")  # how the metavars of such options begin
_TARGETS = ("data", "scenarios", "save-solution", "to")


class Setting(NamedTuple):
    """One value in a job file, and the keys that lead to it.

    `name` is its key in the option's own table, if it stands in one, as `day` in `set.day = 3`.
    """

    keys: tuple[str, ...]
    value: object
    name: str = ""
    is_listed: bool = False


class JobFile:
    """A job file, as the environment `env` has it. It may use the keys of any of `commands`."""

    def __init__(self, commands: click.Group, path: FilePath, env: str | None) -> None:
        options = sorted({key for each in commands.commands.values() for key in _options(each)})
        self._source = read_source(path)
        self.path = self._source.name
        self._content = self._parsed()
        environments = self._content.get("env", {})
        if not isinstance(environments, dict):
            raise self.fault(("env",), "env takes a table for each environment, as in [env.prod]")
        for keys in ((), *(("env", name) for name in environments)):
            if not isinstance(table := self._at(keys), dict):
                raise self.fault(keys, f"an environment is a table, as in [env.{keys[1]}]")
            for key in (key for key in table if key not in options and (keys or key != "env")):
                hint = nearest_name_hint(key, options) or "The keys are the commands' long options."
                raise self.fault((*keys, key), f"{key} is no option of any command", hint)
        if env is not None and env not in environments:
            known = f"It has: {', '.join(environments)}." if environments else ""
            hint = nearest_name_hint(env, environments) or known
            raise MathProgError(f"{self.path} has no table [env.{env}]", None, hint)
        self._tables = [(), *[("env", env or "")] * (env is not None)]

    def settings(self, option: str) -> list[Setting]:
        """The option's values, of which the environment's come last."""
        holding = [(*keys, option) for keys in self._tables if option in self._at(keys)]
        return [setting for keys in holding for setting in self._settings(keys)]

    def text(self, setting: Setting, *, is_path: bool = False) -> str:
        """The value as it would be typed, with the environment's variables in it."""

        def variable(match: re.Match[str]) -> str:
            escaped, name, closing = match.groups()
            if not (escaped or (closing and re.fullmatch(r"\w+", name))):
                raise self.fault(setting.keys, "write a variable as ${NAME}, and a plain ${ as $${")
            if not escaped and name not in os.environ:
                hint = nearest_name_hint(name, os.environ)
                raise self.fault(setting.keys, f"the environment variable {name} is not set", hint)
            return escaped or os.environ[name]

        if isinstance(value := setting.value, list | dict):
            raise self.fault(setting.keys, "expected a text, a number or a date here")
        if isinstance(value, bool | date | time):
            return str(value).lower()
        text = _VARIABLE.sub(variable, str(value))
        if is_path and (not text or re.search(r"[\0-\x1f]", text)):
            problem = "holds a control character" if text else "is empty"
            raise self.fault(setting.keys, f"this path {problem}", _BACKSLASHES * bool(text))
        try:
            return self.from_its_folder(text) if is_path else text
        except MathProgError as error:
            raise self.fault(setting.keys, error.message, *error.hints) from None

    def from_its_folder(self, location: str) -> str:
        """A path, or the file in a database's URL, starts from the job's folder."""
        folder = os.path.dirname(self.path)
        if url := _DATABASE_FILE.fullmatch(location):
            escaped = folder.replace("%", "%25").replace("?", "%3F")
            return url[1] + os.path.join(escaped, url[2]) + url[3]
        if location.startswith(NAME_PREFIX) or is_connection(location) or is_device(location):
            return location
        return within(folder, location_of(location))

    def fault(self, keys: tuple[str, ...], message: str, *hints: str) -> MathProgError:
        """An error at the line that gives these keys a value.

        tomllib tells no places, so ever more lines are read until the keys are there.
        """
        start, text = 0, self._source.text
        for line in re.finditer(r".*\n?", text):
            with suppress(tomllib.TOMLDecodeError):
                content = tomllib.loads(text[: line.end()])
                with suppress(KeyError):
                    reduce(dict.__getitem__, keys, content)
                    break
                start = line.end()
        span = Span(self._source, start, start + len(text[start:].partition("\n")[0]))
        return MathProgError(message, span, *hints)

    def _parsed(self) -> dict[str, Any]:
        text = self._source.text
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            cause, _, place = str(error).rpartition(" (at ")
            start = len(text.rstrip())
            if numbers := [int(digits) for digits in re.findall(r"\d+", place)]:
                lines = text.split("\n")[: numbers[0] - 1]
                start = sum(map(len, lines)) + len(lines) + numbers[1] - 1
            span = Span(self._source, start, start + 1)
            hint = _BACKSLASHES if "\\" in span.line_text else ""
            hint = "Put text in quotes." if cause == "Invalid value" else hint
            message = f"this is not valid TOML: {cause[:1].lower()}{cause[1:]}"
            raise MathProgError(message, span, hint) from None

    def _at(self, keys: tuple[str, ...]) -> Any:
        return reduce(dict.__getitem__, keys, self._content)

    def _settings(self, keys: tuple[str, ...], name: str = "") -> Iterator[Setting]:
        value = self._at(keys)
        if isinstance(value, dict):
            for key in value:
                yield from self._settings((*keys, key), f"{name}.{key}" if name else key)
        elif isinstance(value, list) and not name:
            yield from (Setting(keys, each, is_listed=True) for each in value)
        else:
            yield Setting(keys, value, name)


def parse_with_job(
    commands: click.Group,
    context: click.Context,
    words: list[str],
    parse: Callable[[click.Context, list[str]], object],
) -> None:
    """As `parse`, for a command line that has `--job`."""
    command = context.command
    options = [each for each in command.get_params(context) if isinstance(each, click.Option)]
    scanner = click.Command(None, params=list(options), add_help_option=False)
    given, arguments, _ = scanner.make_parser(context).parse_args(list(words))
    if "job" not in given and "env" in given:
        raise click.UsageError("--env chooses a table of a job file, so it needs --job.")
    if "job" not in given or "help" in given:
        parse(context, words)
        return
    job = JobFile(commands, given["job"], given.get("env"))
    wanted = [each for each in command.params if isinstance(each, click.Argument)]
    if wanted and wanted[0].name == "target" and len(arguments) < sum(a.nargs for a in wanted):
        words = [*(job.text(s, is_path=True) for s in job.settings("save-solution")[-1:]), *words]
    values = job_values(job, command, given | {"model": arguments} if arguments else given)
    required = {option.name for option in options if option.required}
    context.default_map = {name: value for name, value in values.items() if name in required}
    parse(context, words)
    context.params |= added(values, {n: context.params[n] for n in values if n in given})
    if "models" in context.params:
        context.params["job"] = job.path


def _options(command: click.Command) -> dict[str, click.Option]:
    """By their long names, which are the keys of a job file."""
    options = (p for p in command.params if isinstance(p, click.Option) and p.expose_value)
    return {max(option.opts, key=len).lstrip("-"): option for option in options}


def job_values(
    job: JobFile, command: click.Command, given: Mapping[str, Any], only: tuple[str, ...] = ()
) -> dict[str, Any]:
    """What the job gives to the command's options, as they convert it, by their Python names.

    What `given` overrides is not looked at, so that its variables need not be set.
    """
    values: dict[str, Any] = {}
    options = _options(command)
    for key, option in options.items():
        name, settings = option.name or key, job.settings(key)
        adds_up = option.multiple and key != "model"
        if key == "to":  # a page for one command, and a target for another
            is_page = option.metavar == "FILE.html"
            settings = [s for s in settings if str(s.value).endswith((".html", ".htm")) == is_page]
        if not settings or (only and key not in only) or (name in given and not adds_up):
            continue
        if key == "dsn":
            values[name] = [_connection(job, setting) for setting in settings]
        elif adds_up:
            names = [_name(job, option, setting) for setting in settings]
            names += [_name(None, option, Setting((), each)) for each in as_list(given.get(name))]
            for place, setting in enumerate(settings):
                if names[place] not in names[place + 1 :]:
                    values = added(values, {name: _converted(job, command, option, setting)})
        else:
            values[name] = _converted(job, command, option, settings[-1])
    if "table_options" in values and any(k not in options and job.settings(k) for k in _TARGETS):
        values["table_options"] = {n + MAY_GO_UNUSED: v for n, v in values["table_options"].items()}
    return values


def _name(job: JobFile | None, option: click.Option, setting: Setting) -> str:
    """What two values of a repeatable option share if the later is to replace the earlier."""
    text = setting.name or str(setting.value)
    if _is_path(option):
        with suppress(MathProgError):
            return os.path.abspath(job.text(setting, is_path=True) if job else text)
    if "=" in (option.metavar or ""):
        text = text.partition("=")[0].strip()
    return text.casefold() if option.name == "table_options" else text


def _is_path(option: click.Option) -> bool:
    return (option.metavar or "").startswith(_PATHS)


def _converted(job: JobFile, command: click.Command, option: click.Option, setting: Setting) -> Any:
    key = max(option.opts, key=len).lstrip("-")
    if setting.name and "=" not in (option.metavar or ""):
        hint = "A key below a line such as [set] belongs to that table."
        raise job.fault(setting.keys, f"{key} takes no table", hint)
    if setting.is_listed and (not option.multiple or key == "model"):
        raise job.fault(setting.keys, f"{key} takes one value, and not a list")
    if isinstance(setting.value, bool) and not (option.is_flag or setting.name):
        raise job.fault(setting.keys, f"{key} is no switch, and takes {option.metavar or 'a name'}")
    text = f"{setting.name}=" * bool(setting.name) + job.text(setting, is_path=_is_path(option))
    context = click.Context(command)
    try:
        value = option.type_cast_value(context, [text] if option.multiple else text)
        return option.callback(context, option, value) if option.callback else value
    except click.BadParameter as error:
        raise job.fault(setting.keys, f"{key}: {error.message.removesuffix('.')}") from None


def _connection(job: JobFile, setting: Setting) -> SpareConnection:
    """A fault is kept until the connection is used, which this command may never do."""
    written = re.match(r"\s*(\w+)\s*=\s*\$\{", str(setting.value))
    name = setting.name or (written[1] if written else None)
    try:
        named, connection = split_connection(job.text(setting), "this")
    except MathProgError as error:
        fault = error if error.span else job.fault(setting.keys, error.message, *error.hints)
        return SpareConnection(name, "", fault)
    connection = job.from_its_folder(connection) if "://" in connection else connection
    return SpareConnection(setting.name or named, connection)
