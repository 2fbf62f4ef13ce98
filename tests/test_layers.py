import ast
import doctest
from importlib import import_module
from pathlib import Path

import pytest

import kdl_nipype

PACKAGE = Path(kdl_nipype.__file__).parent
LAYERS = [
    "geometry",
    "learning",
    "bundles",
    "analysis",
    "io",
    "report",
    "stages",
    "interfaces",
    "workflows",
    "cli",
]
SOURCES = sorted(
    path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"
)


def imports(source):
    for node in ast.walk(ast.parse((PACKAGE / source).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def height(name):
    return LAYERS.index(name) if name in LAYERS else -1


def test_imports_run_one_way():
    wrong = []
    for source in SOURCES:
        layer = source.parts[0]
        for top, second, *_ in ([*parts, ""] for parts in imports(source)):
            ours = top == "kdl_nipype"
            if (
                (ours and height(second) > height(layer))
                or (ours and (layer, second) == ("learning", "geometry"))
                or (top == "nipype" and height(layer) < height("interfaces"))
            ):
                wrong.append(f"{source} imports {top}.{second}")
    assert len(SOURCES) > 50 and wrong == []


@pytest.mark.parametrize("name", ["geometry.distances", "bundles.clustering", "analysis.scores"])
def test_the_examples_in_docstrings_are_true(name):
    outcome = doctest.testmod(import_module(f"kdl_nipype.{name}"))
    assert outcome.attempted and not outcome.failed
