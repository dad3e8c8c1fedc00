"""Whatever is public is kept for good: public_interface.txt lists it.

A line may be added there, but none changed or removed: a signature that gains a parameter gets a
second line. To append what is new, run this file.
"""

import ast
import inspect
from dataclasses import is_dataclass
from enum import Enum
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

import pytest

import mathprog_io
from mathprog_io._cli import glpsol
from mathprog_io._cli.commands import commands

MODULES = ["mathprog_io", "mathprog_io.plugin", "mathprog_io.testing"]
PINNED = Path(__file__).with_name("public_interface.txt")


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


def parameters(line):
    """The positional and the keyword-only parameters, each as its name and its default."""
    listed = "(" + line.partition("(")[2].replace("<factory>", "...")
    found = ast.parse(f"def f{listed}: pass").body[0].args

    def paired(names, defaults):
        defaults = [None] * (len(names) - len(defaults)) + defaults
        return [(n.arg, d and ast.unparse(d)) for n, d in zip(names, defaults, strict=True)]

    positional = paired(found.posonlyargs + found.args, found.defaults)
    positional += [("*", None)] * bool(found.vararg)
    return positional, set(paired(found.kwonlyargs, found.kw_defaults))


def extends(new, old):
    """Whether every call that fitted the signature `old` means the same to `new`."""
    if not old.endswith(")") or not new.startswith(old.partition("(")[0] + "("):
        return False
    (positional, keywords), (old_positional, old_keywords) = parameters(new), parameters(old)
    added = [*positional[len(old_positional) :], *keywords - old_keywords]
    is_kept = positional[: len(old_positional)] == old_positional and old_keywords <= keywords
    return is_kept and all(default is not None for _, default in added)


def unpinned_lines():
    pinned = PINNED.read_text().splitlines()
    return [line for line in interface_lines() if line not in pinned]


def test_all_that_was_public_still_is():
    today = list(interface_lines())
    changed = [line for line in PINNED.read_text().splitlines() if line not in today]
    assert [old for old in changed if not any(extends(new, old) for new in today)] == []


def test_all_that_is_public_is_pinned():
    assert unpinned_lines() == []


@pytest.mark.parametrize(
    ("new", "is_compatible"),
    [
        ("f(a, b=1, c=2, *, e=0, d=None)", True),
        ("f(a, c=2, b=1, *, d=None)", False),
        ("f(a, b=2, *, d=None)", False),
        ("f(a, b=1, *, d=None, e)", False),
        ("f(a, b=1)", False),
        ("f(a, *, b=1, d=None)", False),
        ("g(a, b=1, *, d=None)", False),
    ],
)
def test_a_signature_may_only_gain_optional_parameters(new, is_compatible):
    assert extends(new, "f(a, b=1, *, d=None)") == is_compatible


def test_every_other_module_is_private():
    names = [f"mathprog_io.{module.name}" for module in iter_modules(mathprog_io.__path__)]
    assert [name for name in names if "._" not in name] == MODULES[1:]


def test_every_flag_of_run_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    flags = [flag for parameter in commands.commands["run"].params for flag in parameter.opts]
    assert [flag for flag in flags if flag.startswith("-") and f"`{flag}" not in page] == []


if __name__ == "__main__":
    lines = unpinned_lines()
    with PINNED.open("a") as stream:
        stream.writelines(f"{line}\n" for line in lines)
