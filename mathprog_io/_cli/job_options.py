"""Gives a job file's values to a command's options, whose long names are its keys."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import click

from mathprog_core.errors import MathProgError
from mathprog_core.tables.connections import SpareConnection, split_connection
from mathprog_io._request.job_file import JobFile, Setting
from mathprog_io._request.locations import MAY_GO_UNUSED, FilePath
from mathprog_io._request.request import added, as_list

_PATHS = ("FILE", "FOLDER", "TARGET", "SOURCE")  # how the metavars of such options begin
_TARGETS = ("data", "scenarios", "save-solution", "to")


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
    job = read_job(commands, given["job"], given.get("env"))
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


def read_job(commands: click.Group, path: FilePath, env: str | None) -> JobFile:
    """The file may have the keys of any of these commands."""
    keys = {key for command in commands.commands.values() for key in _options(command)}
    return JobFile(path, env, sorted(keys))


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
