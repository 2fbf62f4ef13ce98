"""`--space atlas`: streamlines and images go to the atlas's space, and regions come from it."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from dipy.io.streamline import load_tractogram
from nibabel.affines import apply_affine, from_matvec

from benchmarks.courses import in_mni
from benchmarks.protocols import SCANS, streamlines
from benchmarks.subjects import atlas
from kdl_nipype import BundleDictionary, load_result, read_tractogram
from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import KdlWarning
from kdl_nipype.geometry.resampling import pack, resample
from kdl_nipype.interfaces import BundleRegions, ProbabilityMaps
from kdl_nipype.io.text import read_table
from kdl_nipype.results.measures import numbers
from tests.brains import brain, cable_atlas, moved
from tests.synthetic import save_tck

LINES, TRUTH = brain()
BENT = LINES + np.float32(5 * np.cos(LINES[..., [1]] / 25) * [0, 0, 1])
SUBJECT = moved(BENT, [10, 5, 0])
MNI = from_matvec(np.diag([-2.0, 2, 2]), [90, -126, -72]), (91, 109, 91)
OWN = from_matvec(np.eye(3) * 3, [-20, -130, 110]), (64, 64, 64)


def kdl(capsys, *words, code=0):
    assert main([*map(str, words), "--force"]) == code
    return capsys.readouterr().err


def save(path, grid, where=lambda points: points[..., 0] > -999):
    points = apply_affine(grid[0], np.moveaxis(np.indices(grid[1]), 0, -1))
    nib.save(nib.Nifti1Image(where(points).astype(np.uint8), grid[0]), path)
    return path


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder, learnt = tmp_path_factory.mktemp("space"), BundleDictionary.from_atlas(cable_atlas())
    replace(learnt, parameters=learnt.parameters | {"atlas": "hcp1065"}).save(folder / "d.npz")
    words = [save_tck(folder / "in.tck", SUBJECT), "--reference", save(folder / "own.nii", OWN)]
    words += ["--dictionary", folder / "d.npz", "--register", "--keep-outliers", "--no-report"]
    assert main(["segment", *map(str, words), "-o", str(folder / "out")]) == 0
    save(folder / "mni.nii", MNI)
    return folder


@pytest.fixture(autouse=True)
def workplace(made, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "here"))


def error_of_export(capsys):
    said = kdl(capsys, "export", "out", "-o", "mni", "--format", "trk", "--space", "atlas")
    lines = [list(load_tractogram(f"mni/{name}.trk", "same").streamlines) for name in cable_atlas()]
    return np.linalg.norm(np.array(lines) - list(cable_atlas().values()), axis=-1).mean(), said


def test_the_warp_is_kept_and_an_older_result_says_that_it_has_only_its_affine(capsys):
    through_warp, said = error_of_export(capsys)
    assert "warning" not in said
    assert read_tractogram("mni/A_L.trk").grid.shape == (193, 229, 193)
    Path("out/warp.h5").unlink()
    facts = json.loads((path := Path("out/provenance.json")).read_text())
    del facts["alignment"]["warped"]
    path.write_text(json.dumps(facts | {"format_version": 3}))
    by_affine, said = error_of_export(capsys)
    assert "keeps only the affine" in said and through_warp < 0.6 * by_affine < 3


def test_itk_moves_points_by_the_stored_warp_as_python_does():
    itk = pytest.importorskip("SimpleITK")
    points, lps = SUBJECT[:20, 3].astype(float), np.array([-1, -1, 1])
    theirs = [itk.ReadTransform("out/warp.h5").TransformPoint(point) for point in points * lps]
    fresh = BundleDictionary.load("d.npz").segment(SUBJECT, register=True)
    for result in fresh, load_result("out"), load_result(fresh.save("saved")):
        np.testing.assert_allclose(result.warp(points), theirs * lps, atol=1e-3)


def test_an_image_lies_in_the_atlass_space_only_if_that_is_asked_for(capsys):
    def middle(path):
        image = nib.load(path)
        return apply_affine(image.affine, np.argwhere(image.get_fdata())).mean(axis=0)

    words, true = ["maps", "out", "--kind", "mask"], cable_atlas()["C_L"].mean(axis=(0, 1))
    assert not kdl(capsys, *words, "--space", "atlas", "--reference", "mni.nii")
    assert middle("out/maps/atlas/mask/C_L.nii.gz") == pytest.approx(true, abs=2)
    assert not kdl(capsys, *words, "--reference", "own.nii")
    assert "give --space atlas" in kdl(capsys, *words, "--reference", "mni.nii", code=2)
    said = kdl(capsys, *words, "--space", "atlas", "--reference", "own.nii", code=2)
    assert "leave out --space atlas" in said
    path = ProbabilityMaps(in_file="out", space="atlas", kind="ends").run().outputs.out_files[5]
    image = load_result("out").image("C_L", space="atlas", kind="ends")
    assert image.header["sform_code"] == 4 and image.shape == (193, 229, 193)
    np.testing.assert_array_equal(image.dataobj, nib.load(path).dataobj)
    starts = apply_affine(image.affine, np.argwhere(image.get_fdata() == 1))
    assert starts.mean(axis=0) == pytest.approx([-30, 0, 50], abs=3)


def test_a_lesion_in_the_atlass_space_cuts_the_bundle_that_runs_there(capsys):
    middle = cable_atlas()["C_L"].mean(axis=(0, 1))
    save("lesion.nii", MNI, lambda points: np.linalg.norm(points - middle, axis=-1) < 8)
    words, cut = ["regions", "out", "--regions", "lesion.nii"], np.arange(9) == 5
    assert "give --space atlas" in kdl(capsys, *words)
    assert not kdl(capsys, *words, "--space", "atlas")
    table = BundleRegions(in_file="out", regions="lesion.nii", space="atlas").run().outputs.out_file
    for path in "out/regions.tsv", table:
        assert numbers(read_table(path)["through"]) == pytest.approx(1.0 * cut, abs=0.02)
    result = load_result("out")
    assert list(result.measure_regions("lesion.nii", space="atlas").regions["through"] > 0) == list(
        cut
    )
    with pytest.warns(KdlWarning) as said:
        result.measure({"lesion": "lesion.nii"})
    assert "give the subject's own map" in str(said[0].message)


def test_a_given_transform_is_used_as_it_is_and_a_clustering_has_no_atlas(capsys):
    save_tck("shifted.tck", LINES + np.float32(20))
    np.savetxt("back.txt", from_matvec(np.eye(3), [-20] * 3))
    words = ["shifted.tck", "--no-report", "-o", "out"]
    kdl(
        capsys,
        "segment",
        *words,
        "--dictionary",
        "d.npz",
        "--transform",
        "back.txt",
        "--keep-outliers",
    )
    error, said = error_of_export(capsys)
    assert error < 1e-3 and not said
    kdl(capsys, "cluster", *words)
    assert "kdl segment" in kdl(capsys, "export", "out", "-o", "x", "--space", "atlas", code=2)


@pytest.mark.slow
@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("scan", SCANS)
def test_a_real_scan_comes_within_5_mm_of_ants_and_nearer_than_by_the_affine(scan):
    result = atlas("hcp1065").segment(streamlines(scan), register=True)
    truth = in_mni(scan)
    points = resample(pack(streamlines(scan)), truth.shape[1])[0].reshape(-1, 3)
    whole, affine = (
        np.linalg.norm(one - truth.reshape(-1, 3), axis=1).mean()
        for one in (result.warp(points), apply_affine(result.transform, points))
    )
    assert whole < min(affine, 5)
