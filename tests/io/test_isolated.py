import multiprocessing
import os
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pytest

from kdl_nipype.errors import InputError
from kdl_nipype.io.images import read_volume
from kdl_nipype.io.isolated import LibraryError, process, run_isolated
from kdl_nipype.io.transforms import read_transform

LIBRARY = """
import os, time
from kdl_nipype.io.isolated.process import expect
def hang(path): expect(); time.sleep(600)
def crash(path): os.abort()
def sound(path): print("noise", flush=True); return os.getpid(), path.name
"""


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(process, "PATIENCE", 2)


@pytest.fixture
def library(tmp_path, monkeypatch):
    (tmp_path / "frail_library.py").write_text(LIBRARY)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(process, "_helpers", {})
    yield __import__("frail_library")
    process._stop()


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["hang", "crash"])
def test_a_hang_or_a_crash_is_an_error_and_the_next_file_is_read(fault, library, capfd):
    with pytest.raises(LibraryError):
        run_isolated(getattr(library, fault), Path("a"))
    first, second = (run_isolated(library.sound, Path(name)) for name in "ab")
    assert first[0] == second[0] != os.getpid() and second[1] == "b"
    assert capfd.readouterr() == ("", "")


def test_a_forked_worker_of_a_pool_has_a_helper_of_its_own(library):
    ours = run_isolated(library.sound, Path("a"))
    with multiprocessing.get_context("fork").Pool(1) as pool:
        with pytest.raises(LibraryError):
            pool.apply(run_isolated, (library.crash, Path("a")))
        assert pool.apply(run_isolated, (library.sound, Path("a"))) != ours
    assert run_isolated(library.sound, Path("a")) == ours


def test_a_field_past_the_limit_is_not_called_damaged(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["TransformGroup/0/TransformType"] = [b"DisplacementFieldTransform_float_3_3"]
        file.create_dataset("TransformGroup/0/TransformParameters", (6 * 10**8,), "f4", chunks=True)
    with pytest.raises(InputError, match="limit of 500,000,000; if it is not damaged"):
        read_transform(tmp_path / "a.h5")


def test_a_minc_image_reads_as_in_nibabel():
    path = Path(nib.__file__).parent / "tests/data/minc2_1_scale.mnc"
    values, affine = read_volume(path)
    np.testing.assert_allclose(values, nib.load(path).get_fdata(), rtol=1e-6)
    np.testing.assert_equal(affine, nib.load(path).affine)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("transforms/hang.h5", "hang.h5: damaged"),
        ("transforms/crash.h5", "crash.h5: damaged"),
        ("limits/large.h5", "limit.*if it is not damaged"),
    ],
)
def test_the_cases_are_refused_and_a_sound_file_is_read_afterwards(name, message, cases):
    with pytest.raises(InputError, match=message):
        read_transform(cases / "files" / name)
    sound = read_transform(cases / "files/transforms/identity.h5")
    np.testing.assert_allclose(sound([[1, 2, 3]]), [[1, 2, 3]])
