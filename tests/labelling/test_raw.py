"""Named bundles from raw scans."""

import shutil
import subprocess

import nibabel as nib
import numpy as np
import pytest

from benchmarks.reference import corticospinal_share, groups_of, raw, scores, tractseg
from kdl_nipype import BundleDictionary, read_tractogram
from kdl_nipype.errors import KdlWarning
from tests.synthetic import cut_off

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("data"),
    pytest.mark.filterwarnings("error::kdl_nipype.errors.KdlWarning"),
]


@pytest.mark.parametrize(
    ("overlapping", "scans", "least"),
    [(False, ["hcp_fact", "hcp_ifod2"], [0.725, 0.835]), (True, ["hcp_fact"], [0.66, 0.805])],
)
def test_the_bundles_match_the_reference(overlapping, scans, least):
    dictionary = BundleDictionary.from_atlas(tractseg(overlapping=overlapping))
    found = [scores(s, groups_of(dictionary.segment(raw(s), register=True))) for s in scans]
    assert np.all(np.mean(found, axis=0)[2:] >= least)


def test_the_corticospinal_tract_is_found_whatever_the_seed(hcp1065):
    shares = []
    for scan in "scan", "rescan", "hcp_fact":
        first, second = (hcp1065.segment(raw(scan), register=True, seed=seed) for seed in (0, 1))
        assert np.mean(first.labels != second.labels) < 0.02
        assert np.mean(np.diff(first.memberships.indptr)[first.labels >= 0] > 1) > 0.2  # soft
        shares.append(corticospinal_share(raw(scan), first)[0])
    assert np.mean(shares) >= 0.8


@pytest.mark.parametrize("alone", [True, False])
def test_the_atlas_own_tract_may_run_down_the_cord(data, hcp1065, alone):
    atlas = read_tractogram(data / "ICBM152_adult.tt.gz")
    rows = np.flatnonzero(["Corticospinal" in atlas.names[label] for label in atlas.labels])
    lines = [line if line[0, 2] > line[-1, 2] else line[::-1] for line in atlas.streamlines[rows]]
    longer = [np.vstack([line, line[-1] - np.outer(range(1, 41), [0, 0, 1])]) for line in lines]
    labels = hcp1065.segment(longer + ([] if alone else list(atlas.streamlines))).labels
    assert np.mean(labels[: len(rows)] == atlas.labels[rows]) >= 0.95


@pytest.mark.parametrize(("normal", "height"), [([0, 0, -1], 25), ([0, 0, 1], 45)])
def test_a_scan_that_is_cut_short_keeps_its_tracts(normal, height):
    dictionary, whole = BundleDictionary.from_atlas(tractseg()), raw("hcp_fact")[:40_000]
    before = groups_of(dictionary.segment(whole, register=True))
    tract = cut_off(whole[np.union1d(before["CST_left"], before["CST_right"])], normal, height)
    after = groups_of(dictionary.segment(tract + cut_off(whole, normal, height), register=True))
    found = np.union1d(after["CST_left"], after["CST_right"])
    assert np.sum(found < len(tract)) > 0.7 * len(tract)
    assert np.sum(found >= len(tract)) < 2.5 * len(tract)


@pytest.mark.skipif(not shutil.which("tckgen"), reason="MRtrix is not installed")
@pytest.mark.parametrize("axis", range(3))
def test_a_flipped_gradient_is_noticed(data, hcp1065, tmp_path, axis):
    image, mask = nib.load(data / "raw/hcp_peaks.nii.gz"), data / "raw/hcp_mask.nii.gz"
    peaks = image.get_fdata(dtype=np.float32)
    peaks[..., axis::3] *= -1
    nib.save(nib.Nifti1Image(peaks, image.affine), tmp_path / "peaks.nii")
    words = "-algorithm FACT peaks.nii out.tck -select 5000 -minlength 30 -angle 45 -step 1"
    command = ["tckgen", "-quiet", *words.split(), "-seed_image", mask, "-mask", mask]
    subprocess.run(command, check=True, cwd=tmp_path)
    with pytest.warns(KdlWarning, match="does not look like a brain.*flipped"):
        hcp1065.segment(read_tractogram(tmp_path / "out.tck"), register=True)
