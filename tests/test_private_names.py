"""The private names of other libraries that we rely on. A failure's name says which has changed."""

import ast
import inspect
import re
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import numba
import pytest
from nibabel.streamlines import ArraySequence

import kdl_nipype

PACKAGE = Path(kdl_nipype.__file__).parent
# Each name, with the arguments that we pass if it is a function.
NAMES = {
    "numba.core.caching:NullCache.load_overload": ["self", "sig", "target_context"],
    "numba.core.caching:NullCache.save_overload": ["self", "sig", "cres"],
    "numba.core.codegen:CPUCodegen.magic_tuple": ["self"],
    "numba.core.codegen:CodeLibrary.has_dynamic_globals": None,
    "numba.core.compiler:CompileResult._rebuild": None,
    "numba.core.compiler:CompileResult._reduce": ["self"],
    "numba.core.cpu:CPUTargetOptions._nrt": None,
    "numba.core.cpu:CPUTargetOptions.no_cfunc_wrapper": None,
    "numba.core.cpu:CPUTargetOptions.no_cpython_wrapper": None,
    "numba.core.registry:CPUDispatcher.get_call_template": ["self", "args", "kws"],
    "numba.core.runtime:rtsys.initialize": ["ctx"],
    "numba.core.serialize:dumps": ["obj"],
    "nipype.interfaces.base:BaseInterfaceInputSpec._get_sorteddict": None,
    "nipype.interfaces.base.traits_extension:BasePath._is_dir": None,
    "nipype.pipeline.plugins:MultiProcPlugin._async_callback": ["self", "args"],
    "nipype.pipeline.plugins:MultiProcPlugin._get_result": ["self", "taskid"],
    "nipype.pipeline.plugins:MultiProcPlugin._submit_job": ["self", "node", "updatehash"],
}


def multiproc():
    return import_module("nipype.pipeline.plugins").MultiProcPlugin({"n_procs": 1})


INSTANCES = {
    "numba's dispatcher": (lambda: numba.njit(lambda: 0), ["_cache", "targetctx"]),
    "nibabel's ArraySequence": (ArraySequence, ["_data", "_offsets", "_lengths"]),
    "Nipype's MultiProcPlugin": (multiproc, ["_task_obj", "pool", "processors"]),
}


@pytest.mark.parametrize("name", NAMES)
def test_the_library_still_has(name):
    module, member = name.split(":")
    found = attrgetter(member)(import_module(module))
    assert NAMES[name] is None or list(inspect.signature(found).parameters) == NAMES[name]


@pytest.mark.parametrize(
    ("owner", "name"), [(owner, name) for owner in INSTANCES for name in INSTANCES[owner][1]]
)
def test_an_instance_still_has(owner, name):
    assert hasattr(INSTANCES[owner][0](), name)


@pytest.mark.slow
def test_no_other_module_uses_a_private_name():
    """A name is another library's if no file of ours defines it, or if it is listed above."""
    trees = {path: ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}
    others = {path: tree for path, tree in trees.items() if not path.stem.endswith("_private")}
    ours, used = {"_asdict", "_fields", "_replace"}, set()
    for path, tree in others.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                ours.add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                ours.add(node.id)
            elif isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                is_own = getattr(node.value, "id", "") == "self" and isinstance(node.ctx, ast.Store)
                ours.add(node.attr) if is_own else used.add((path.name, node.attr))
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("numba.core"):
                used |= {(path.name, alias.name) for alias in node.names}
    assert len(trees) - len(others) == 3 and len(used) > 50
    assert {(file, name) for file, name in used if name not in ours | {"event"}} == set()
