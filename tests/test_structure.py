"""Two rules of the source that import-linter's contracts do not cover."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

import pytest

from tests.support.commands import PROJECT

PACKAGES = [
    PROJECT / "mathprog_io",
    PROJECT / "core" / "mathprog_core",
    PROJECT / "drivers" / "mathprog_drivers",
]
# Expressions nest, so the modules of the array engine call one another.
MUTUALLY_RECURSIVE = "mathprog_core.evaluation.arrays."


@pytest.fixture(scope="module", params=PACKAGES, ids=lambda package: package.name)
def trees(request):
    """The syntax tree of each module of a package, by its name."""
    found = {}
    for path in request.param.rglob("*.py"):
        name = ".".join(path.relative_to(request.param.parent).with_suffix("").parts)
        found[name.removesuffix(".__init__")] = ast.parse(path.read_text(encoding="utf-8"))
    return found


def inner_statements(node):
    """No expression holds an import or a class, and most nodes are expressions."""
    return [child for child in ast.iter_child_nodes(node) if not isinstance(child, ast.expr)]


def class_names(node):
    if isinstance(node, ast.ClassDef):
        yield node.name.lstrip("_")
    for child in inner_statements(node):
        yield from class_names(child)


def imported_names(node):
    """All that a module may import when it runs, from inside its functions too."""
    if isinstance(node, ast.ImportFrom):
        yield from ((node.module, f"{node.module}.{each.name}") for each in node.names)
    elif isinstance(node, ast.Import):
        yield from ((each.name, each.name) for each in node.names)
    is_for_types = isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test)
    for child in node.orelse if is_for_types else inner_statements(node):
        yield from imported_names(child)


def test_a_name_means_one_class(trees):
    names = Counter(name for tree in trees.values() for name in class_names(tree))
    assert names
    assert [name for name, count in names.items() if count > 1] == []


def test_imports_form_no_cycle(trees):
    imports = {
        name: {
            imported
            for module, member in imported_names(tree)
            if (imported := member if member in trees else module) in trees
            and not (
                name.startswith(MUTUALLY_RECURSIVE) and imported.startswith(MUTUALLY_RECURSIVE)
            )
        }
        for name, tree in trees.items()
    }
    assert any(imports.values())
    TopologicalSorter(imports).prepare()  # its CycleError lists the modules
