import ast
import doctest
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import kdl_nipype
from kdl_nipype.options import METHODS

PACKAGE = Path(kdl_nipype.__file__).parent
LAYERS = [
    "runtime",
    "geometry",
    "distances",
    "registration",
    "solvers",
    "dictionary",
    "labelling",
    "training",
    "io",
    "analysis",
    "statistics",
    "atlases",
    "results",
    "report",
    "study",
    "stages",
    "bundles",
    "plotting.py",
    "interfaces",
    "workflows",
    "bids",
    "cli",
]
SOURCES = sorted(
    path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"
)


# Libraries that would delay --help or a short command.
SLOW = {
    "dipy",
    "h5py",
    "matplotlib",
    "nipype",
    "nrrd",
    "pooch",
    "pandas",
    "sklearn",
    "vtkmodules",
    "yaml",
}
SLOW |= {"PIL", "jinja2", "numba", "scipy", "tqdm"}


def nodes(source):
    return ast.walk(ast.parse((PACKAGE / source).read_text()))


def imports(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def height(name):
    return LAYERS.index(name) if name in LAYERS else -1


@pytest.mark.slow
def test_imports_run_one_way():
    wrong = []
    for source in SOURCES:
        layer = source.parts[0]
        for top, second, *_ in ([*parts, ""] for parts in imports(nodes(source))):
            ours = top == "kdl_nipype"
            if (
                (ours and height(second) > height(layer))
                or (ours and layer == "solvers" and 0 < height(second) < height(layer))
                or (top == "nipype" and height(layer) < height("interfaces"))
            ):
                wrong.append(f"{source} imports {top}.{second}")
    assert len(SOURCES) > 50 and wrong == []


def module_name(source):
    return ".".join(("kdl_nipype", *source.with_suffix("").parts)).removesuffix(".__init__")


MODULES = {module_name(source): source for source in SOURCES}


def modules_in(nodes):
    """Our modules by their full names, and other packages by their first."""
    for parts in imports(nodes):
        names = (".".join(parts[:count]) for count in range(len(parts), 0, -1))
        yield next((name for name in names if name in MODULES), parts[0])


STATIC_GRAPH = {name: set(modules_in(nodes(source))) for name, source in MODULES.items()}
GRAPH = {name: set(imported) for name, imported in STATIC_GRAPH.items()}
GRAPH["kdl_nipype.training.methods"] |= {f"kdl_nipype.training.methods.{m}" for m in METHODS}


def test_no_module_imports_in_a_circle():
    assert set(TopologicalSorter(GRAPH).static_order()) >= set(MODULES)  # or a CycleError


@pytest.mark.slow
def test_an_import_waits_in_a_function_only_if_it_is_slow():
    slow = set(SLOW)
    for name in TopologicalSorter(GRAPH).static_order():
        if GRAPH.get(name, set()) & slow:
            slow.add(name)
    waiting = {
        (name, imported)
        for name, source in MODULES.items()
        for node in nodes(source)
        if isinstance(node, ast.FunctionDef)
        for imported in modules_in(ast.walk(node))
    }
    absent_on_windows = {"resource"}
    assert waiting and [pair for pair in waiting if pair[1] not in slow | absent_on_windows] == []


@pytest.mark.slow
def test_no_file_chooses_by_the_name_of_a_method():
    def names_a_method(node):
        return any(getattr(part, "value", None) in METHODS for part in ast.walk(node))

    choices = [
        f"{source}:{node.lineno}"
        for source in SOURCES
        for node in nodes(source)
        if (isinstance(node, ast.Compare | ast.MatchValue) and names_a_method(node))
        or (isinstance(node, ast.Dict) and any(map(names_a_method, filter(None, node.keys))))
    ]
    assert choices == []


@pytest.mark.parametrize("name", ["distances.matrices", "bundles.clustering", "analysis.scores"])
def test_the_examples_in_docstrings_are_true(name):
    outcome = doctest.testmod(import_module(f"kdl_nipype.{name}"))
    assert outcome.attempted and not outcome.failed
