"""`kdl prepare`, and the jobs after it, as processes."""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kdl_nipype
from kdl_nipype.io.tractograms import Chunk, Grid, open_writer
from kdl_nipype.runtime.compiled import writable_folder
from kdl_nipype.stages.prepare import MODULES
from tests.cables import save_image
from tests.synthetic import phantom, save_tck

# A phantom stands in for the published atlas, at an address that cannot be fetched.
KDL = """
from kdl_nipype.atlases import ATLASES
from kdl_nipype.atlases.record import Atlas
ATLASES["hcp1065"] = Atlas("nowhere://", {{"atlas.trx": "{}"}}, "MNI", "a phantom")
from kdl_nipype.cli.kdl import main
raise SystemExit(main())
"""


@pytest.fixture
def kdl(tmp_path, monkeypatch):
    """Its cache starts with what the other tests have compiled, and it has no home."""
    monkeypatch.chdir(tmp_path)
    compiled = writable_folder()
    ignored = shutil.ignore_patterns(".*")  # another test may be writing
    shutil.copytree(compiled, Path("cache/kdl_nipype", compiled.name), ignore=ignored)
    Path("tmp").mkdir()
    lines, truth = phantom()
    with open_writer(atlas := Path("cache/atlas.trx"), Grid(np.eye(4), (1, 1, 1))) as writer:
        writer.write(Chunk(np.concatenate(lines), np.cumsum([0, *map(len, lines)])))
        writer.groups = {f"b{n}": np.flatnonzero(truth == n) for n in range(3)}
    script = KDL.format(hashlib.sha256(atlas.read_bytes()).hexdigest())
    places = {"KDL_DATA": "cache", "NUMBA_CACHE_DIR": "cache", "TMPDIR": "tmp"}
    places |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], "cache/atlas.trx")
    environment = os.environ | {name: str(tmp_path / place) for name, place in places.items()}
    return lambda words, **changes: subprocess.run(
        [sys.executable, "-c", script, *words.split()],
        env=environment | changes,
        capture_output=True,
        text=True,
    )


def files(*folders):
    found = (path for folder in folders for path in Path(folder).rglob("*"))
    return {path: path.stat().st_mtime_ns for path in found if path.is_file()}


@pytest.mark.slow
def test_after_it_a_job_with_a_read_only_cache_compiles_and_learns_nothing(kdl, tmp_path):
    prepared = kdl("prepare")
    assert prepared.returncode == 0 and "Learning" in prepared.stderr, prepared.stderr
    assert prepared.stdout.count(str(tmp_path / "cache")) == 2

    # A container's image keeps neither the dates of its files nor the right to change them.
    Path("cache/atlas.trx").rename("atlas.trx")
    Path("cache/atlas.trx").touch()
    for path in [*Path("cache").rglob("*"), Path("cache")]:
        os.utime(path, (0, 0))
        path.chmod(0o555)
    before = files("cache", "tmp")
    save_tck("in.tck", phantom(seed=1)[0])
    save_image("z.nii")
    for words in (
        "segment in.tck --atlas hcp1065 --map z.nii -o sub-1",
        "cluster in.tck -o clusters --method gksc --n-bundles 3",
        "maps sub-1 --kind nodes",
        "group sub-1 -o study",
        "prepare --atlas hcp1065",
    ):
        done = kdl(words)
        assert done.returncode == 0, done.stderr
        assert "Compiling" not in done.stderr and "Learning" not in done.stderr
    assert files("cache", "tmp") == before

    Path("cache").chmod(0o755)
    next(Path("cache").glob("hcp1065-*.npz")).unlink()
    offline = kdl("prepare")
    assert offline.returncode == 2 and "cannot be downloaded" in offline.stderr

    # It says so if it cannot fill the folder that was asked for.
    Path("atlas.trx").replace("cache/atlas.trx")
    Path("cache").chmod(0o555)
    refused = kdl("prepare")
    assert refused.returncode == 2 and "could not be kept; set KDL_DATA" in refused.stderr
    elsewhere = kdl("prepare", XDG_CACHE_HOME=str(tmp_path / "own"))
    assert elsewhere.returncode == 0 and "cache: cannot be written, so" in elsewhere.stderr


def test_it_knows_every_module_that_has_a_kernel():
    package = Path(kdl_nipype.__file__).parent
    sources = (path for path in package.rglob("*.py") if "@jit\n" in path.read_text())
    found = {".".join(path.relative_to(package).with_suffix("").parts) for path in sources}
    assert found == set(MODULES)
