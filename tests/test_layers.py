"""Imports point one way, from the models at the bottom, and there is no circle."""

import ast
import graphlib
from pathlib import Path

import platoon_env

PACKAGE = Path(platoon_env.__file__).parent
# Each folder or top-level module may import only those before it.
LAYERS = [
    *("_version", "_startup", "utils", "closed_form", "models", "literature", "core", "exact"),
    *("storage", "envs", "policies", "evaluation", "families", "sb3", "agents", "plots", "sites"),
    *("suite", "training", "diagnosis", "flags", "__init__", "lessons", "cli", "__main__"),
]
# `Model.make_env`, `make_vec` and `to_arrays` import these when they are called.
CONVENIENCES = {"envs.specs", "core.problem", "core.tables"}


def imports():
    """For each module, those of this package that it imports, even only for types."""
    files = {
        ".".join(file.relative_to(PACKAGE).with_suffix("").parts): file
        for file in PACKAGE.rglob("*.py")
    }
    graph = {}
    for module, file in files.items():
        graph[module] = set()
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            names = []
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            for first, *parts in (name.split(".") for name in names):
                if first == "platoon_env":
                    graph[module].add(module_of(parts, files))
        graph[module].discard(module)
    graph["models.model"] -= CONVENIENCES
    return graph


def module_of(parts, files):
    """The module that a dotted name is, or that it is taken from."""
    options = [parts, [*parts, "__init__"], parts[:-1], [*parts[:-1], "__init__"]]
    return next(name for name in map(".".join, options) if name in files)


def test_there_is_no_circle():
    order = list(graphlib.TopologicalSorter(imports()).static_order())
    assert order.index("models.station") < order.index("core.tables")


def test_each_layer_imports_only_those_before_it():
    wrong = [
        (module, name)
        for module, imported in imports().items()
        for name in imported
        if LAYERS.index(name.split(".")[0]) > LAYERS.index(module.split(".")[0])
    ]
    assert not wrong
