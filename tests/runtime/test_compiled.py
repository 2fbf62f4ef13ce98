"""Compiled kernels stay out of the installation, and are never stale."""

import os
import re
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kdl_nipype
from kdl_nipype.runtime import compiled
from kdl_nipype.runtime.fingerprint import PACKAGE, sources_of
from tests.test_layers import MODULES, STATIC_GRAPH

PIECE = "from kdl_nipype.runtime.jit import inlined\n@inlined\ndef piece():\n    return {}\n"
KERNEL = """
from kdl_nipype.runtime.jit import jit
from kdl_nipype.piece import piece
@jit
def kernel():
    return piece()
"""
SIBLINGS = """
from kdl_nipype.runtime.jit import jit
def make(value):
    return jit(lambda: value)
KERNELS = [make(0), make(1)]
"""
CALL = "from kdl_nipype.kernel import kernel; print(kernel(), len(kernel.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "site" / "kdl_nipype"
    shutil.copytree(Path(kdl_nipype.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    (package / "kernel.py").write_text(KERNEL)
    (package / "piece.py").write_text(PIECE.format(1))
    return package


def run(package, script=CALL, setting="NUMBA_CACHE_DIR", **options):
    """By default, the kernel's value and its hits in the cache."""
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    environment |= {setting: str(package.parents[1] / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", script]
    return subprocess.check_output(
        command, cwd=package.parent, env=environment, text=True, **options
    )


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["XDG_CACHE_HOME", "NUMBA_CACHE_DIR"])
def test_a_kernel_is_cached_elsewhere_until_its_sources_change(package, tmp_path, setting):
    installed = set(package.rglob("*"))
    assert [run(package, setting=setting) for _ in range(2)] == ["1 0\n", "1 1\n"]
    for name in "report/templates/style.css", "cli/kdl.py", "distances/metrics.py":
        (package / name).write_text((package / name).read_text() + "\n")
    assert run(package, setting=setting) == "1 1\n"
    (package / "piece.py").write_text(PIECE.format(2))
    assert run(package, setting=setting) == "2 0\n"
    assert set(package.rglob("*")) == installed
    assert len(list((tmp_path / "cache").rglob("*.code"))) == 1


def test_the_sources_of_a_module_are_those_that_python_imports():
    for module, source in MODULES.items():
        reached, waiting = set(), [module]
        while waiting:
            if (name := waiting.pop()) in MODULES and name not in reached:
                reached.add(name)
                waiting += STATIC_GRAPH[name]
        found = {path.relative_to(PACKAGE) for path in sources_of([module])}
        expected = {MODULES[name] for name in reached}
        assert expected <= found and {p.name for p in found - expected} <= {"__init__.py"}, source


@pytest.mark.slow
def test_two_installations_share_a_cache_and_only_what_nobody_reads_is_removed(package, tmp_path):
    other = shutil.copytree(package, tmp_path / "other" / "kdl_nipype")
    (other / "piece.py").write_text(PIECE.format(2))
    cache = tmp_path / "cache" / "kdl_nipype"
    for name in "compiled-0123456789abcdef", "compiled-by-me":
        (cache / name).mkdir(parents=True)
    assert [run(package), run(other)] == ["1 0\n", "2 0\n"]
    assert {path.name for path in cache.iterdir()} == {"compiled", "compiled-by-me"}

    for path in cache.rglob("*.code"):
        os.utime(path, (0, 0))
    assert run(package) == "1 1\n"
    (package / "later.py").write_text(KERNEL)
    assert run(package, CALL.replace(".kernel ", ".later ")) == "1 0\n"
    assert [run(package), run(other)] == ["1 1\n", "2 0\n"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        "del core.compiler.CompileResult._rebuild",
        "core.compiler.CompileResult._rebuild = lambda: None",
        "del core.codegen.CPUCodegen.magic_tuple",
    ],
)
def test_a_kernel_is_compiled_anew_if_a_private_name_of_numba_has_changed(package, change):
    assert run(package) == "1 0\n"
    said = run(package, f"from numba import core; {change}; {CALL}", stderr=subprocess.STDOUT)
    assert re.fullmatch(r"numba \S+ has changed \(.*\), so this run .*\n1 0\n", said)


@pytest.mark.slow
def test_a_kernel_runs_if_numba_can_no_longer_store_it_or_has_lost_an_option(package):
    change = "del core.compiler.CompileResult._reduce; core.cpu.CPUTargetOptions = object"
    assert run(package, f"from numba import core; {change}; {CALL}") == "1 0\n"


@pytest.mark.slow
@pytest.mark.parametrize("command", ["kdl demo", "kdl-bids . out group"])
def test_running_without_compilation_is_refused_in_one_line(tmp_path, command):
    program, *words = command.split()
    done = subprocess.run(
        [Path(sys.executable).with_name(program), *words],
        cwd=tmp_path,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and not list(tmp_path.iterdir())
    assert re.fullmatch(f"{program}: error: NUMBA_DISABLE_JIT is set, .*unset it\n", done.stderr)


@pytest.mark.slow
def test_a_cache_that_is_over_its_quota_or_cut_short_costs_only_a_compilation(package, tmp_path):
    def over_quota():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))

    assert run(package, preexec_fn=over_quota) == "1 0\n"
    assert run(package) == "1 0\n"
    [file] = (tmp_path / "cache").rglob("*.code")
    whole = file.read_bytes()
    for damaged in whole[:-20], whole[:-900] + bytes(100) + whole[-800:]:
        file.write_bytes(damaged)
        assert [run(package), run(package)] == ["1 0\n", "1 1\n"]


@pytest.mark.slow
def test_another_processor_gets_its_own_code_beside_a_cache_that_it_cannot_write(package, tmp_path):
    assert run(package) == "1 0\n"
    for folder in (tmp_path / "cache").glob("*/*"):
        folder.chmod(0o555)
    own = f"import os; os.environ['XDG_CACHE_HOME'] = {str(tmp_path / 'own')!r}; "
    other = own + "os.environ['NUMBA_CPU_NAME'] = 'generic'; "
    assert [run(package, start + CALL) for start in (own, other, other)] == [
        "1 1\n",
        "1 0\n",
        "1 1\n",
    ]
    assert [len(list((tmp_path / name).rglob("*.code"))) for name in ("cache", "own")] == [1, 1]


@pytest.mark.slow
def test_sibling_kernels_that_separate_runs_have_compiled_are_not_mixed_up(package):
    (package / "siblings.py").write_text(SIBLINGS)
    script = "from kdl_nipype.siblings import KERNELS; print(*(KERNELS[n]() for n in {}))"
    found = [run(package, script.format(which)) for which in ([0], [1], [0, 1])]
    assert found == ["0\n", "1\n", "0 1\n"]


@pytest.mark.slow
def test_a_helper_compiles_what_is_not_needed_yet(package):
    (package / "later.py").write_text(KERNEL)
    script = """
import time
from kdl_nipype import kernel, later
from kdl_nipype.runtime.precompiling import compiling_ahead, uncompiled
with compiling_ahead(["later"], 2):
    kernel.kernel()
    while uncompiled(["later"]):
        time.sleep(0.05)
print(later.kernel(), len(later.kernel.stats.cache_hits))
"""
    assert run(package, script, timeout=120) == "1 1\n"


@pytest.mark.slow
def test_other_code_or_another_model_under_one_version_gets_other_keys(package):
    script = """
from kdl_nipype.interfaces import SegmentBundles
from kdl_nipype.stages import atlas
atlas.cached_dictionary = lambda name, key, write: key
print(atlas.atlas_dictionary("hcp1065"), SegmentBundles().inputs.get_hashval()[1])
"""
    keys = [run(package, script).split()]
    for name in "training/atlas.py", "labelling/network.json", "report/templates/style.css":
        (package / name).write_text((package / name).read_text() + "\n")
        keys.append(run(package, script).split())
    # Learning an atlas needs neither the model nor the page, but a node's outputs do.
    of_atlas, of_node = zip(*keys, strict=True)
    assert of_atlas[0] != of_atlas[1] == of_atlas[2] == of_atlas[3] and len(set(of_node)) == 4


def test_a_tilde_in_the_caches_variable_is_the_home_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(compiled.numba.config, "CACHE_DIR", "~/c")
    assert next(compiled._parents()) == tmp_path / "c" / "kdl_nipype"
