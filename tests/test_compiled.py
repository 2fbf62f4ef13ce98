"""Compiled kernels stay out of the installation, and are never stale."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kdl_nipype

PIECE = "from kdl_nipype.jit import inlined\n@inlined\ndef piece():\n    return {}\n"
KERNEL = """
from kdl_nipype.jit import jit
from kdl_nipype.piece import piece
@jit
def kernel():
    return piece()
"""
CALL = "from kdl_nipype.kernel import kernel; print(kernel(), len(kernel.stats.cache_hits))"


@pytest.mark.parametrize("setting", ["XDG_CACHE_HOME", "NUMBA_CACHE_DIR"])
def test_a_kernel_is_cached_elsewhere_until_any_source_changes(tmp_path, setting):
    package = tmp_path / "site" / "kdl_nipype"
    shutil.copytree(Path(kdl_nipype.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    (package / "kernel.py").write_text(KERNEL)
    (package / "piece.py").write_text(PIECE.format(1))
    installed = set(package.rglob("*"))
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    environment |= {setting: str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def value_and_cache_hits():
        command = [sys.executable, "-c", CALL]
        return subprocess.check_output(command, cwd=package.parent, env=environment, text=True)

    assert value_and_cache_hits() == "1 0\n"
    assert value_and_cache_hits() == "1 1\n"
    (package / "piece.py").write_text(PIECE.format(2))
    assert value_and_cache_hits() == "2 0\n"
    assert set(package.rglob("*")) == installed
    assert list((tmp_path / "cache").rglob("*.nbi"))
