"""Compiled kernels stay out of the installation, and are never stale."""

import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kdl_nipype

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


@pytest.mark.parametrize("setting", ["XDG_CACHE_HOME", "NUMBA_CACHE_DIR"])
def test_a_kernel_is_cached_elsewhere_until_any_source_changes(package, tmp_path, setting):
    installed = set(package.rglob("*"))
    assert [run(package, setting=setting) for _ in range(2)] == ["1 0\n", "1 1\n"]
    (package / "piece.py").write_text(PIECE.format(2))
    assert run(package, setting=setting) == "2 0\n"
    assert set(package.rglob("*")) == installed
    assert list((tmp_path / "cache").rglob("*.code"))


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


def test_sibling_kernels_that_separate_runs_have_compiled_are_not_mixed_up(package):
    (package / "siblings.py").write_text(SIBLINGS)
    script = "from kdl_nipype.siblings import KERNELS; print(*(KERNELS[n]() for n in {}))"
    found = [run(package, script.format(which)) for which in ([0], [1], [0, 1])]
    assert found == ["0\n", "1\n", "0 1\n"]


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


def test_other_code_or_another_model_under_one_version_gets_other_keys(package):
    script = """
from kdl_nipype.interfaces import SegmentBundles
from kdl_nipype.stages import atlas
atlas.cached_dictionary = lambda name, key, write: key
print(atlas.atlas_dictionary("hcp1065"), SegmentBundles().inputs.get_hashval()[1])
"""
    keys = [run(package, script)]
    for name in ("training/atlas.py", "labelling/network.json"):
        (package / name).write_text((package / name).read_text() + "\n")
        keys.append(run(package, script))
    assert len(set("".join(keys).split())) == 6
