"""The package's modules import each other in one direction."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import minvar


def imported(text):
    """The package's modules that this text imports, at any depth. Other names come from its top."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            paths = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = ["minvar"] * node.level + [node.module] * bool(node.module)
            paths = [".".join([*start, alias.name]) for alias in node.names]
        else:
            continue
        for package, *rest in (path.split(".") for path in paths):
            if package == "minvar":
                yield rest[0] if rest and rest[0].startswith("_") else "__init__"


def in_order(sources):
    graph = {module: set(imported(text)) for module, text in sources.items()}
    return list(TopologicalSorter(graph).static_order())


def test_no_modules_import_each_other_in_a_circle():
    paths = Path(minvar.__file__).parent.glob("*.py")
    order = in_order({path.stem: path.read_text("utf-8") for path in paths})
    assert order.index("_core") < order.index("_model") < order.index("__init__")


@pytest.mark.parametrize(
    "text",
    [
        "from ._a import A",
        "from . import _core, _a",
        "from . import A",
        "import minvar._a",
        "from minvar._a import A",
        "def f():\n    from ._a import A",
    ],
)
def test_a_circle_is_found_by_any_kind_of_import(text):
    with pytest.raises(CycleError):
        in_order({"__init__": "from ._a import A", "_a": "from ._b import B", "_b": text})
