"""The commands on links, atlas folders and registrations."""

import shutil

import nibabel as nib
import numpy as np
import pytest

from kdl_nipype import BundleDictionary, read_tractogram
from kdl_nipype.cli.kdl import main
from kdl_nipype.io.transforms import read_transform


def kdl(*words):
    try:
        return main([str(word) for word in words])
    except SystemExit as stop:
        return stop.code


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = np.linspace([0, 0, 0], [0, 80, 0], 20)
    lines = [line + np.array([x, 0, z]) for x in (0, 50) for z in range(5)]
    nib.streamlines.save(nib.streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4)), "a.tck")
    nib.Nifti1Image(np.ones((9, 9, 9), "f4"), np.diag([12, 12, 12, 1])).to_filename("fa.nii")


@pytest.mark.slow
@pytest.mark.parametrize("fetched", [True, False])
@pytest.mark.parametrize(
    ("words", "output"),
    [
        ("learn a.tck --n-bundles 2 -o study.npz", "study.npz"),
        ("cluster a.tck --n-bundles 2 --no-report -o out", "out/labels.npy"),
        ("profile out --map fa.nii -o table.tsv", "table.tsv"),
        ("evaluate out -o scores.json", "scores.json"),
        ("maps out", "out/maps/*"),
        ("report out", "out/report.html"),
    ],
)
def test_no_command_writes_through_a_link(words, output, fetched, tmp_path):
    if words.split()[1] == "out":
        assert kdl("cluster", "a.tck", "--n-bundles", 2, "--no-report", "-o", "out") == 0
    assert kdl(*words.split()) == 0
    (store := tmp_path / "store").mkdir()
    links = list(tmp_path.glob("out/*" if "cluster" in words else output))
    for link in links:
        link.unlink()
        link.symlink_to(store / link.name)
        if fetched:
            link.write_text("kept")
    assert kdl(*words.split()) == 2
    assert links and all(link.is_symlink() for link in links)
    assert kdl(*words.split(), "--force") == 0
    assert all(link.is_file() and not link.is_symlink() for link in links)
    assert [file.read_text() for file in store.iterdir()] == ["kept"] * len(links) * fetched


def test_a_whole_brain_in_an_atlas_is_left_out_by_its_files_name(cases, capsys):
    shutil.copytree(cases / "atlases/with_whole_brain", "atlas", copy_function=shutil.copyfile)
    shutil.move("atlas/whole_brain.trk", "atlas/B.trk")
    assert kdl("learn", "atlas", "--use-labels", "-o", "a.npz") == 0
    assert "B.trk: holds a whole brain" in capsys.readouterr().err
    assert BundleDictionary.load("a.npz").names == ("AF_L", "CC_1", "CC_2", "CC_3", "CST_L")


def test_a_result_keeps_the_transform_that_was_applied(cases):
    folder = cases / "transforms"
    assert kdl("learn", folder / "after_ants_warp.tck", "--n-bundles", 3, "-o", "a.npz") == 0
    subject = read_tractogram(folder / "subject.tck").streamlines.get_data()
    for flags, kept, twin in [
        ([folder / "ants_1InverseWarp.nii.gz"], "warp.h5", "warp"),
        ([folder / "ants_0GenericAffine.mat", "--invert-transform"], "transform.txt", "affine"),
    ]:
        words = "--dictionary", "a.npz", "--no-report", "-o", twin, "--transform", *flags
        assert kdl("segment", folder / "subject.tck", *words) == 0
        expected = read_tractogram(folder / f"after_ants_{twin}.tck").streamlines.get_data()
        np.testing.assert_allclose(read_transform(f"{twin}/{kept}")(subject), expected, atol=0.01)
