"""The measures in `kdl-bids`, and so in the workflows and the interfaces that it runs."""

import json
import re
import shutil
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from kdl_nipype import read_tractogram
from kdl_nipype.bids.dataset import Dataset
from kdl_nipype.io.text import read_table
from kdl_nipype.io.tractograms import Chunk, Grid, open_writer
from kdl_nipype.results.measures import numbers
from tests.bids.conftest import published, touch
from tests.cables import cable_dictionary, cables, height_image, save_image
from tests.synthetic import save_tck

QUICK = ("--dictionary", "d.npz", "--use-plugin", "Linear", "--no-report")
HEIGHTS, AFFINE = height_image()


@pytest.fixture
def stem(run):
    """A scan as QSIRecon names it, whose map is the x coordinate."""
    cable_dictionary().renamed(dict(enumerate(["L", "R", "A", "P"]))).save("d.npz")
    Path("bids/sub-1/dwi").mkdir(parents=True)
    stem = "bids/sub-1/dwi/sub-1_space-T1w_"
    save_image(f"{stem}param-x_dwimap.nii.gz", 60 - 4 * np.indices(HEIGHTS.shape, np.float32)[0])
    return stem


@pytest.mark.slow
def test_weights_regions_and_images_are_found_measured_and_gathered(run, stem, validator_errors):
    save_tck(f"{stem}model-ifod2_streamlines.tck", cables())
    weights = np.arange(60.0) ** 4
    text = "# command_history: tcksift2\n" + ",".join(map(str, weights))
    Path(f"{stem}model-sift2_streamlineweights.csv").write_text(text)
    save_image(f"{stem}seg-Slabs_dseg.nii.gz", (HEIGHTS == 28).astype(np.uint8))
    touch(Path("bids"), "atlases/atlas-Slabs/atlas-Slabs_dseg.tsv", text="index\tname\n1\tmiddle\n")
    flags = "--map", "x", "--weights", "sift2", "--regions", "slabs", "--keep-outliers"
    run(
        "group",
        *[word for word in QUICK if word != "--no-report"],
        *flags,
        "--map-kinds",
        "mask",
        "density",
        "ends",
        "nodes",
        "--n-nodes",
        5,
    )

    expected = np.average(np.array(cables())[:30, 0, 0], weights=weights[:30])
    for path in (*published("*_means.tsv"), "out/group/means.tsv"):
        assert float(read_table(path)["mean"][0]) == pytest.approx(expected, abs=1e-3)
    for path in (*published("*_regions.tsv"), "out/group/regions.tsv"):
        table = read_table(path)
        assert table["region_name"] == ["middle"] * 4 and table["through"][0] == "1.0"
    for path in (*published("*_laterality.tsv"), "out/group/laterality.tsv"):
        assert read_table(path)["measure"] == ["n_streamlines", "volume_mm3", "x"]
    assert len(published("sub-1_*s.tsv")) == 4 and len(published("*_tract-L_*.nii.gz")) == 4
    [nodes] = published("*_tract-L_*_seg-nodes_dseg.nii.gz")
    assert nib.load(nodes).get_fdata().max() == 5
    assert len(json.loads(Path("out/group/streamlines.json").read_text())["L"]["coreFiber"]) == 5
    assert read_table("out/group/means.tsv")["n_streamlines"] == ["30", "20", "10", "0"]
    assert validator_errors() == []
    page = Path("out/group/report.html").read_text(encoding="utf-8")
    [link], [report] = (
        set(re.findall('class="report" href="([^#]*)', page)),
        published("sub-1*.html"),
    )
    assert Path("out/group", link).samefile(report)
    [table] = published("sub-1_*_bundles.tsv")
    assert float(read_table(table)["weight"][0]) == pytest.approx(weights[:30].sum())


@pytest.mark.slow
def test_the_images_have_valid_sidecars_and_tables(run, stem, validator_errors):
    save_tck(f"{stem}model-ifod2_streamlines.tck", cables())
    flags = "--map-kinds", "mask", "ends", "nodes", "--probability-maps", "--n-nodes", 3
    run("participant", *QUICK, *flags, "--map", "x", "--split", "tt")
    [ends], [nodes] = (published(f"*tract-L_*seg-{kind}_dseg.tsv") for kind in ("ends", "nodes"))
    assert read_table(ends) == {"index": ["1", "2"], "name": ["start (node 0)", "end (last node)"]}
    assert read_table(nodes)["name"] == ["node 0", "node 1", "node 2"]
    [together] = published("*_tract-all_*.tt.gz")
    assert list(read_tractogram(together).groups) == ["L", "R", "A"] and validator_errors() == []

    # Under names without the entities that BIDS lacks so far, the validator can check them.
    for image in published("*_tract-L_*.nii.gz"):
        kind, suffix = image.name.removesuffix(".nii.gz").split("_")[-2:]
        plain = f"out/sub-1/anat/sub-1_space-ACPC_desc-{kind.partition('-')[2]}_{suffix}"
        Path(plain).parent.mkdir(exist_ok=True)
        for path in image.parent.glob(image.name.replace(".nii.gz", ".*")):
            path.rename(plain + "".join(path.suffixes))
    shutil.rmtree(together.parent)
    Path("out/.bidsignore").write_text("logs\n")
    assert len(published("*_desc-*.nii.gz")) == 4 and validator_errors() == []
    next(iter(published("*_mask.json"))).unlink()
    assert [code for code, _ in validator_errors()] == ["SIDECAR_KEY_REQUIRED"]


def test_a_plugin_whose_library_is_missing_gets_one_line(run, stem, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipyparallel", None)
    save_tck(f"{stem}model-ifod2_streamlines.tck", cables())
    [line] = run("participant", "--use-plugin", "IPython", code=2).splitlines()
    assert "pip install ipyparallel" in line


@pytest.mark.slow
def test_found_only_leaves_a_doubtful_bundle_out_of_the_groups_tables(run, stem):
    save_tck(f"{stem}model-ifod2_streamlines.tck", cables((30, 20, 1, 0)))
    flags = *QUICK, "--map", "x", "--found-only"
    assert "--found-only has no effect" in run("participant", *flags)
    run("group", *flags)
    means = read_table("out/group/means.tsv")
    assert means["status"] == ["found", "found", "doubtful", "absent"]
    assert list(map(bool, means["mean"])) == [True, True, False, False]
    assert read_table(*published("sub-1_*_means.tsv"))["mean"][2]


def test_a_tractogram_keeps_its_own_bundles_and_gives_its_own_values(run, stem):
    points = np.concatenate(cables())
    with open_writer(f"{stem}tractogram.trx", Grid(AFFINE, HEIGHTS.shape)) as writer:
        writer.write(Chunk(points, np.arange(0, 121, 2), {"FA1": points[:, 2:] / 100}))
        writer.groups = {"l": np.r_[0:33], "R": np.r_[33:60]}
    assert "no effect" not in run("participant", *QUICK, "--use-labels", "--field", "FA1")
    [bundles], [means] = published("*_bundles.tsv"), published("*_means.tsv")
    assert read_table(bundles)["n_streamlines"] == ["33", "27", "0", "0"]
    assert numbers(read_table(means)["mean"][:2]) == pytest.approx(0.3, abs=1e-4)


def test_weights_or_regions_that_are_missing_or_ambiguous_stop_before_the_work(run, stem):
    save_tck(f"{stem}model-ifod2_streamlines.tck", cables())
    flags = "participant", *QUICK, "--map", "x", "--weights", "sift2"
    assert "no *_model-sift2_streamlineweights.csv lies beside it" in run(*flags, code=2)
    touch(Path(), f"{stem}model-sift2_streamlineweights.csv", f"{stem}model-sd_streamlines.tck")
    assert "fits 2 tractograms" in run(*flags, code=2)
    assert "no image for --regions lesion" in run(*flags[:-2], "--regions", "lesion", code=2)


def test_each_run_has_its_own_weights_and_a_lesion_may_be_the_anatomys(tmp_path):
    scans = [f"sub-1/dwi/sub-1_run-{n}_space-ACPC_model-" for n in (1, 2)]
    lesion = "sub-1/anat/sub-1_acq-mprage_space-ACPC_label-lesion_roi.nii.gz"
    touch(tmp_path, lesion, lesion.replace("ACPC", "MNI"))
    for scan in scans:
        touch(tmp_path, f"{scan}ifod2_streamlines.tck.gz", f"{scan}sift2_streamlineweights.csv")
    dataset = Dataset(tmp_path)
    for scan, file in zip(scans, dataset.tractograms([], [], {}), strict=True):
        found = dataset.companions(file)
        assert found.weights("sift2") == tmp_path / f"{scan}sift2_streamlineweights.csv"
        assert found.regions("lesion").path == tmp_path / lesion
