"""Imports point one way, so the generic core knows nothing of stations, and there is no circle."""

import ast
import graphlib
from pathlib import Path

import platoon_env

PACKAGE = Path(platoon_env.__file__).parent
CORE = ["utils", "mdp", "chains", "solvers", "envs", "policies", "evaluation"]


def imports():
    """For each module, those of this package that it imports, even inside a function."""
    files = {
        ".".join(file.relative_to(PACKAGE).with_suffix("").parts): file
        for file in PACKAGE.rglob("*.py")
    }
    graph = {}
    for module, file in files.items():
        graph[module] = set()
        body = ast.parse(file.read_text("utf-8")).body
        running = [part for part in body if not ast.unparse(part).startswith("if TYPE_CHECKING")]
        for node in ast.walk(ast.Module(running, [])):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("platoon_env"):
                base = node.module.removeprefix("platoon_env")
                names = [base, *(f"{base}.{alias.name}" for alias in node.names)]
                graph[module] |= {name[1:] for name in names} & files.keys()
    return graph


def test_there_is_no_circle():
    order = list(graphlib.TopologicalSorter(imports()).static_order())
    assert order.index("mdp.tables") < order.index("stations.plain")


def test_each_layer_of_the_core_imports_only_those_before_it():
    for module, imported in imports().items():
        layer = module.split(".")[0]
        if layer in CORE and module != "envs.registered":  # the classes behind the stations' ids
            allowed = {*CORE[: CORE.index(layer) + 1], "_version"}
            assert {name.split(".")[0] for name in imported} <= allowed, module
