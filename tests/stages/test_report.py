import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.options import Profiling
from kdl_nipype.stages.profile import profile
from kdl_nipype.stages.report import report
from tests.cables import cables, save_image, segmented


def test_the_folder_alone_gives_the_page_that_the_run_wrote(tmp_path):
    out = shutil.move(segmented(tmp_path / "first", report=True), tmp_path / "moved")
    shutil.rmtree(tmp_path / "first")
    written = (tmp_path / "moved" / "report.html").read_bytes()
    assert main(["report", str(out)]) == 2 and main(["report", str(out), "--force"]) == 0
    assert (tmp_path / "moved" / "report.html").read_bytes() == written


def test_profiles_may_lie_elsewhere_but_must_be_of_these_bundles(tmp_path):
    out, table = segmented(tmp_path), tmp_path / "p.tsv"
    profile(out, [save_image(tmp_path / "height.nii")], Profiling(), out_file=table)
    assert b"height by node" in report(out, profiles=table, out_file=tmp_path / "r").read_bytes()
    table.write_text(table.read_text().replace("../x", "other"))
    with pytest.raises(InputError, match=r"p\.tsv: not a table of profiles of these bundles"):
        report(out, profiles=table)
    assert not (out / "report.html").exists()


@pytest.mark.parametrize("name", ["bundles.trx", "bundles.tsv", "scores.npy", "provenance.json"])
def test_a_damaged_file_is_named(tmp_path, name):
    out = segmented(tmp_path)
    (out / name).write_text('{"format": "kdl_nipype.result", "format_version": 1}')
    with pytest.raises(InputError, match=f"{name}: missing or damaged"):
        report(out)


@pytest.mark.slow
def test_the_page_stops_growing_with_the_streamlines(tmp_path):
    folders = (segmented(tmp_path / str(n), cables((n,) * 4), report=True) for n in (2000, 10_000))
    few, many = ((folder / "report.html").stat().st_size for folder in folders)
    assert many < 1.1 * few


def test_streamlines_without_a_shape_are_reported(tmp_path):
    with pytest.warns(KdlWarning):
        out = segmented(tmp_path, [np.zeros((1, 3))] * 3, report=True)
    assert b"3 of 3 streamlines have one point" in (out / "report.html").read_bytes()


@pytest.mark.slow
def test_it_needs_neither_a_home_nor_a_slow_import(tmp_path):
    out = segmented(tmp_path)
    script = (
        "import sys; from kdl_nipype.cli.kdl import main; main(['report', '--quiet', sys.argv[1]]);"
        "assert not {'matplotlib', 'dipy', 'sklearn'} & set(sys.modules)"
    )
    homeless = os.environ | {"HOME": os.devnull}
    done = subprocess.run([sys.executable, "-c", script, out], env=homeless, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"") and (out / "report.html").exists()
