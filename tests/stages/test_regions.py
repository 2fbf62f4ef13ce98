import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from dipy.tracking.streamline import set_number_of_points
from dipy.tracking.utils import target

from kdl_nipype import read_tractogram
from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.io.text import read_table
from kdl_nipype.results.measures import numbers
from kdl_nipype.stages.regions import bundle_regions
from tests.cables import NAMES, cables, height_image, save_image, segmented
from tests.synthetic import save_tck

HEIGHTS, AFFINE = height_image()
LEFT = np.indices(HEIGHTS.shape)[0] > 15


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return segmented(tmp_path)


def shares(path):
    table = read_table(path)
    return np.array([numbers(table[title]).reshape(4, -1) for title in ("through", "ending")])


def test_a_thin_lesion_between_two_points_is_crossed_and_both_ends_count_once(out):
    labels = np.select([(HEIGHTS == 28) & LEFT, HEIGHTS == 60, HEIGHTS == 0], [7, 600_000_001, -2])
    labels[(HEIGHTS == 0) & LEFT] = 600_000_001
    labels[0, 0, 0] = 600_000_002
    save_image("labels.nii", labels.astype(np.int32))
    Path("names.csv").write_text("index,name\n7,=lesion\n600000001,top\n600000002,top\n-2,base\n")
    assert main(["regions", str(out), "--regions", "labels.nii", "--names", "names.csv"]) == 0
    table = read_table(out / "regions.tsv")
    assert list(table) == ["label", "name", "region", "region_name", "through", "ending"]
    assert table["name"][::4] == NAMES and table["region"][:3] == ["-2", "7", "600000001"]
    assert table["region_name"][:4] == ["base", "=lesion", "top", "top"]
    through, ending = shares(out / "regions.tsv")
    assert through[:2].tolist() == [[0, 1, 1, 0], [1, 0, 1, 0]]
    assert ending[:2].tolist() == [[0, 0, 1, 0], [1, 0, 1, 0]]
    assert np.isnan([through[3], ending[3]]).all()
    record = json.loads((out / "provenance.json").read_text())["regions"]
    assert Path(record["regions"]).name == "labels.nii"
    assert main(["regions", str(out), "--regions", "labels.nii"]) == 2


@pytest.mark.slow
def test_the_shares_are_those_of_dipy_on_fine_streamlines_and_of_mrtrix(out):
    coarse = np.random.default_rng(0).integers(0, 12, (31, 31, 2))
    labels = coarse.repeat(11, axis=2).astype(np.int16)
    found = shares(bundle_regions(out, save_image("labels.nii", labels)))[:, 0]
    fine = set_number_of_points(cables()[:30], nb_points=200)
    expected = [len(list(target(fine, AFFINE, labels == n))) / 30 for n in range(1, 12)]
    assert found[0] == pytest.approx(expected) and len(set(expected)) > 3
    if not shutil.which("tckedit"):
        pytest.skip("MRtrix is not on PATH")
    region = 1 + np.argmax(found[1])
    mask = save_image("mask.nii", (labels == region).astype(np.uint8))
    words = save_tck("own.tck", cables()[:30]), "ends.tck", "-include", mask, "-ends_only", "-quiet"
    subprocess.run(["tckedit", *words], check=True)
    assert len(read_tractogram("ends.tck")) / 30 == pytest.approx(found[1, region - 1])


def test_a_mask_may_be_cropped_or_empty(out):
    cropped = save_image("cropped.nii", np.ones((8, 31, 4), np.uint8))  # the right one's base
    with pytest.warns(KdlWarning, match="cropped.nii: .* count as 0"):
        through = shares(bundle_regions(out, cropped, out_file="a.tsv"))[0]
    assert through[:3, 0].tolist() == [0, 1, 0]
    with pytest.warns(KdlWarning, match="0 everywhere"):
        table = bundle_regions(out, save_image("none.nii", 0 * HEIGHTS), out_file="b.tsv")
    assert shares(table)[0, :3, 0].tolist() == [0, 0, 0] and not (out / "regions.tsv").exists()


@pytest.mark.parametrize(
    ("image", "message"),
    [
        ({"values": HEIGHTS / 7}, "not a label image.*threshold it"),
        ({"values": HEIGHTS, "affine": np.diag([1e-3] * 3 + [1])}, "100% of the bundles' ends"),
        ({"values": np.zeros((4, 4, 4, 2), np.float32)}, "a 4D image"),
    ],
)
@pytest.mark.filterwarnings("ignore::kdl_nipype.errors.KdlWarning")
def test_a_wrong_image_writes_nothing(out, image, message):
    with pytest.raises(InputError, match=f"wrong.nii: {message}"):
        bundle_regions(out, save_image("wrong.nii", **image))
    assert not (out / "regions.tsv").exists()


def test_a_region_without_a_name_and_an_image_without_regions_are_warned_of(out):
    Path("names.txt").write_text("4 low\n")
    with pytest.warns(KdlWarning) as caught:
        bundle_regions(out, save_image("z.nii"), names="names.txt")
    said = " ".join(str(warning.message) for warning in caught)
    assert "no name for the regions -12" in said and "check that it is a label image" in said
