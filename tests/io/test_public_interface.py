"""Whatever is public is kept for good: public_interface.txt lists it.

A line may be added there, but none changed or removed. To see today's lines, run this file.
"""

import inspect
from dataclasses import is_dataclass
from enum import Enum
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

import mathprog_io
from mathprog_io._cli import glpsol
from mathprog_io._cli.commands import commands

MODULES = ["mathprog_io", "mathprog_io.plugin", "mathprog_io.testing"]


def signature(function):
    """Without annotations, which each version of Python prints in its own way."""
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def class_lines(title, cls):
    if issubclass(cls, Enum):
        yield from (f"{title}.{member.name} = {member.value!r}" for member in cls)
    is_made_by_users = is_dataclass(cls) or issubclass(cls, Exception)
    yield f"{title}{signature(cls) if is_made_by_users else ''}"
    for name in sorted({*vars(cls), *inspect.get_annotations(cls)}):
        is_public = not name.startswith("_") or name in ("__getitem__", "__iter__", "__contains__")
        member = inspect.getattr_static(cls, name, None)
        # The driver suite's own tests may change.
        if is_public and not isinstance(member, Enum) and not name.startswith("test_"):
            yield f"{title}.{name}{signature(member) if inspect.isfunction(member) else ''}"


def interface_lines():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            title, value = f"{module.__name__}.{name}", getattr(module, name)
            if inspect.isclass(value):
                yield from class_lines(title, value)
            else:
                yield title + (signature(value) if callable(value) else f" = {value!r}")
    for name, command in commands.commands.items():
        for parameter in command.params:
            is_option = parameter.param_type_name == "option"
            for flag in parameter.opts if is_option else [parameter.human_readable_name]:
                value = " VALUE" if is_option and not parameter.is_flag else ""
                yield f"mathprog-io {name} {flag}{value}"
    accepted = {*glpsol.WITH_VALUE, *glpsol.SWITCHES, *glpsol.MAPPED, *glpsol.IGNORED}
    accepted |= {alias for alias, flag in glpsol.ALIASES.items() if flag in accepted}
    yield from (f"mathprog-glpsol {flag}" for flag in sorted(accepted))


def test_the_public_interface_is_unchanged():
    pinned = Path(__file__).with_name("public_interface.txt").read_text().splitlines()
    assert list(interface_lines()) == pinned


def test_every_other_module_is_private():
    names = [f"mathprog_io.{module.name}" for module in iter_modules(mathprog_io.__path__)]
    assert [name for name in names if "._" not in name] == MODULES[1:]


def test_every_flag_of_run_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    flags = [flag for parameter in commands.commands["run"].params for flag in parameter.opts]
    assert [flag for flag in flags if flag.startswith("-") and f"`{flag}" not in page] == []


if __name__ == "__main__":
    print(*interface_lines(), sep="\n")
