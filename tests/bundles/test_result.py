"""One kind of result, computed or loaded, with the numbers and the files of the commands."""

import gc
import inspect
import pickle
import shutil
import subprocess
import sys
import weakref
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from dipy.io.stateful_tractogram import Space
from dipy.io.streamline import load_tractogram
from dipy.segment.clustering import ClusterMapCentroid
from nibabel.streamlines import ArraySequence

from kdl_nipype import (
    BundleDictionary,
    KernelBundles,
    bundle_profiles,
    distance_matrix,
    load_result,
    read_tractogram,
    score_clustering,
)
from kdl_nipype.bundles.result import Bundles
from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.io.tractograms import Chunk, Grid, open_writer
from kdl_nipype.io.transforms import Transform, write_transform
from kdl_nipype.io.transforms.transform import Warp
from kdl_nipype.options import (
    MAP_KINDS,
    CohortLearning,
    Imaging,
    Learning,
    Pooling,
    Profiling,
    Scoring,
    Segmenting,
)
from kdl_nipype.plotting import plot_bundles, plot_profiles
from tests.cables import NAMES, SIZES, cable_dictionary, cables, height_image, save_image
from tests.synthetic import phantom, save_tck
from tests.test_released import RELEASED, STREAMLINES, TRUTH

TABLES = "table", "profiles", "means", "laterality", "regions"


@pytest.fixture(scope="module")
def atlas():
    return cable_dictionary()


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch, atlas):
    monkeypatch.chdir(tmp_path)
    atlas.save("d.npz")
    save_tck("in.tck", cables())
    save_image("z.nii")
    save_image("mask.nii", np.float32(height_image()[0] > 40))


def kdl(words):
    assert main([*words.split(), "--quiet", "--force"]) == 0


def assert_same_folders(one, other, but=("provenance.json", "report.html")):
    names = sorted(path.name for path in Path(one).iterdir())
    assert names == sorted(path.name for path in Path(other).iterdir())
    for name in set(names) - set(but):
        ours, theirs = Path(one, name), Path(other, name)
        if name == "dictionary.npz":  # a loaded one has other types of integer
            np.testing.assert_equal(dict(np.load(ours)), dict(np.load(theirs)))
        else:
            assert ours.read_bytes() == theirs.read_bytes(), name


def assert_same_tables(one, other):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


def save_trx(path, lines, grid, **per_point):
    offsets = np.cumsum([0, *map(len, lines)])
    with open_writer(path, grid) as writer:
        writer.write(Chunk(np.concatenate(lines), offsets, per_point))
        writer.groups = {NAMES[0]: np.arange(20), NAMES[1]: np.arange(30, 50)}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::kdl_nipype.errors.KdlWarning")
@pytest.mark.parametrize(
    ("tracks", "flags", "segmenting", "measuring"),
    [
        ("in.tck", "", {}, {}),
        ("in.tck", "--strictness 2 --n-nodes 7", {"strictness": 2}, {"n_nodes": 7}),
        ("in.tck", "--bundles ../x --weights w.npy", {"bundles": "../x"}, {"weights": "w.npy"}),
        ("in.tck", "--transform t.txt", {"transform": "t.txt"}, {}),
        ("in.tck", "--transform warp.h5", {"transform": "warp.h5"}, {}),
        ("edge.trx", "--field f", {}, {"fields": "f"}),
        ("edge.trx", "--use-labels", {"use_labels": True}, {}),
    ],
)
def test_a_result_has_the_numbers_and_saves_the_folder_of_the_command(
    atlas, tracks, flags, segmenting, measuring
):
    np.save("w.npy", np.linspace(1, 2, 60))
    np.savetxt("t.txt", nib.affines.from_matvec(np.eye(3), [1, 0, 0]))
    field = np.random.default_rng(0).random((3, 3, 3, 3), np.float32)
    write_transform(Transform([Warp(field, np.diag([0.01, 0.01, 0.01, 1]))]), Path("warp.h5"))
    # The streamlines' lower ends lie a rounding error outside this grid, so the folder moves them.
    grid = Grid(nib.affines.from_matvec(2 * np.eye(3), [-50, -50, 1.05]), (51, 51, 32))
    save_trx("edge.trx", cables(), grid, f=np.concatenate(cables())[:, 2:])
    kdl(f"segment {tracks} --dictionary d.npz --map z.nii -o out {flags}")
    kdl("regions out --regions mask.nii")

    result = atlas.segment(read_tractogram(tracks), **segmenting)
    assert len(result.table)  # looking at it first changes nothing
    assert result.measure({"z": "z.nii"}, **measuring).measure_regions("mask.nii") is result
    loaded = load_result("out")
    assert type(loaded) is type(result) and isinstance(loaded, ClusterMapCentroid)
    assert_same_tables(result, loaded)
    np.testing.assert_array_equal(result.transform, loaded.transform)
    assert (loaded.warp is None) == (result.warp is None) == ("warp" not in flags)
    assert_same_folders("out", result.save("saved"))
    assert_same_folders("out", loaded.save("copy"), but=())
    facts, saved = loaded.provenance, load_result("saved").provenance
    for key in facts.keys() - {"inputs", "warnings"}:
        assert saved[key] == facts[key], key


def test_a_clustering_saves_the_folder_of_the_command():
    save_tck("in.tck", phantom()[0])
    kdl("cluster in.tck --n-bundles 3 -o out")
    result = KernelBundles(3).cluster(read_tractogram("in.tck"))
    assert_same_folders("out", result.save("saved"), but=())
    assert load_result("out") == result


@pytest.mark.slow
def test_a_real_scan_saves_the_folder_of_the_readmes_command(data):
    atlas, scan = data / "ICBM152_adult.tt.gz", data / "people" / "afni"
    kdl(f"learn {atlas} --use-labels --symmetric -o d.npz")
    kdl(f"segment {scan}.trx --dictionary d.npz --register --map {scan}_fa.nii.gz -o out")
    result = BundleDictionary.load("d.npz").segment(read_tractogram(f"{scan}.trx"), register=True)
    assert_same_folders("out", result.measure({"afni_fa": f"{scan}_fa.nii.gz"}).save("saved"))


def test_the_tables_are_what_pandas_reads_from_the_files(atlas):
    result = atlas.renamed({0: "007", 1: "NA", 2: "=1+1"}).segment(cables())
    assert result.profiles.empty and list(result.means)[:3] == ["label", "name", "map"]
    result.measure({"1": nib.load("z.nii")}).save("out")
    for name in "bundles", "profiles", "means":
        ours = getattr(result, name.replace("bundles", "table"))
        theirs = pd.read_csv(f"out/{name}.tsv", sep="\t").select_dtypes("number")
        numeric = [title for title in theirs if title not in ("map", "note")]
        assert list(ours.select_dtypes("number")) == numeric
        pd.testing.assert_frame_equal(ours[numeric], theirs[numeric])
        assert list(ours["name"].unique()) == ["007", "NA", "=1+1", NAMES[3]]
    assert result.means["mean"][:3].tolist() == pytest.approx([30] * 3, abs=0.5)
    assert set(result.means["map"]) == {"1"}


def test_every_kind_of_input_gives_the_same_result(atlas):
    kdl("segment in.tck --dictionary d.npz --reference z.nii --split trk -o out")
    trx, image = "out/bundles.trx", nib.Nifti1Image(*height_image())
    shuffled = ArraySequence(cables()[::-1])[::-1]
    tracts = read_tractogram("in.tck", reference=image)
    expected = load_result("out").measure({"z": "z.nii"})
    for given in cables(), shuffled, tracts:
        assert_same_tables(atlas.segment(given).measure({"z": image}), expected)
    in_voxels = load_tractogram(trx, "same", to_space=Space.VOX)
    pd.testing.assert_frame_equal(atlas.segment(in_voxels).table, expected.table, atol=1e-4)
    one = nib.streamlines.load(next(Path("out/bundles").iterdir()))
    assert atlas.segment(one, keep_outliers=True).image(0).shape == image.shape
    for volume in [image], ["z.nii"], height_image():
        found = bundle_profiles(expected, *volume).mean.ravel()
        np.testing.assert_allclose(found, expected.profiles["mean"], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", MAP_KINDS)
def test_an_image_is_that_of_kdl_maps(atlas, kind):
    kdl("segment in.tck --dictionary d.npz -o out")
    kdl(f"maps out --kind {kind} --reference z.nii -o maps")
    [written] = map(nib.load, Path("maps").glob("*1*"))
    for result in atlas.segment(cables()), load_result("out"):
        image = result.image("=1+1", kind=kind, reference="z.nii")
        np.testing.assert_array_equal(image.dataobj, written.dataobj)
        assert np.array_equal(image.affine, written.affine) and np.any(image.dataobj)


def test_a_bundle_is_taken_by_its_name_or_as_in_dipy(atlas):
    result = atlas.segment(cables(), keep_outliers=True)
    assert result["../x"] is result[1] and result["../x"].indices == list(range(30, 50))
    assert result[["=1+1", 0]] == [result[2], result[0]] and result[1:3] == [result[1], result[2]]
    assert "../x" in result and "y" not in result and result[0] in result
    for error in KeyError, InputError:
        with pytest.raises(error, match=r"^there is no bundle 'xy'; the nearest are \.\./x"):
            result["xy"]
    result.remove_cluster(result[0])
    assert result["../x"].id == 1


def test_it_prints_in_a_few_lines_and_shows_a_table_of_text(atlas):
    result = atlas.segment(cables(), keep_outliers=True).measure({"<i>": "z.nii"})
    assert str(result) == repr(result) and len(str(result).splitlines()) == 3
    assert "60 of 60 streamlines in 4 bundles" in str(result) and "30 streamlines" in str(result[0])
    page = result._repr_html_()
    assert "<table" in page and "mean &lt;i&gt;" in page and "&lt;script&gt;" in page
    assert "<script>" not in page and "<i>" not in page
    nothing = KernelBundles().cluster([]).measure({"z": "z.nii"})
    assert "0 of 0" in nothing._repr_html_() and all(getattr(nothing, t).empty for t in TABLES)
    with pytest.raises(InputError, match="no streamline to save"):
        nothing.save("out")


@pytest.mark.slow
def test_a_loaded_result_reads_no_streamline_until_one_is_needed():
    kdl("segment in.tck --dictionary d.npz --map z.nii --keep-outliers -o out")
    result = load_result("out")
    np.testing.assert_array_equal(result["../x"][3], cables()[33])
    np.testing.assert_array_equal(list(result.refdata), cables())
    np.testing.assert_array_equal(result.refdata[-2:], cables()[-2:])
    Path("out/bundles.trx").unlink()
    bare = load_result("out")
    assert bare.clusters_sizes() == list(SIZES) and "60 of 60" in repr(bare)
    assert_same_tables(bare, result)
    assert bare.dictionary.codebook is result.dictionary.codebook  # a study holds it only once


@pytest.mark.slow
@pytest.mark.parametrize(
    "use",
    [
        lambda result: result.centroids,
        lambda result: result[0][0],
        lambda result: list(result.refdata),
        lambda result: result.measure({"other": "z.nii"}),
        lambda result: result.image(0),
        lambda result: result.warp,
        lambda result: result.save("copy"),
        plot_bundles,
    ],
)
def test_a_result_never_mixes_two_runs(use, monkeypatch, tmp_path):
    kdl("segment in.tck --dictionary d.npz --map z.nii --keep-outliers --no-report -o out")
    result, before = load_result("out"), load_result(shutil.copytree("out", "kept"))
    kdl("profile out --map mask.nii")
    save_tck("in.tck", cables((10, 20, 30, 0), seed=1))
    kdl("segment in.tck --dictionary d.npz --map z.nii --keep-outliers --no-report -o out")
    with pytest.raises(InputError, match=r"bundles\.trx: has been replaced.*load_result"):
        use(result)
    assert_same_tables(result, before)
    assert result.clusters_sizes() == list(SIZES) and not Path("copy").exists()
    monkeypatch.chdir(tmp_path.parent)
    assert len(before.centroids) == 4


@pytest.mark.slow
def test_saving_replaces_only_with_force_and_never_an_input(atlas):
    kdl("segment in.tck --dictionary d.npz --split tck -o out")
    kdl("maps out")
    Path("out/maps/notes.txt").write_text("mine")
    before = set(Path("out").rglob("*"))
    result = load_result("out").measure({"z": "z.nii"})
    assert not Path("out/profiles.tsv").exists()
    with pytest.raises(InputError, match=r"out: holds a result already.*force=True"):
        result.save("out")
    result.save("out", force=True)
    added = {path.name for path in set(Path("out").rglob("*")) ^ before}
    assert added == {"profiles.tsv", "means.tsv", "background.npz"}
    assert_same_tables(result.measure({"z": "z.nii"}), load_result("out"))
    with pytest.raises(InputError, match="this input would be overwritten"):
        atlas.segment(read_tractogram("out/bundles.trx")).save("out", force=True)


@pytest.mark.slow
def test_a_measure_that_fails_leaves_the_result_as_it_was(atlas):
    result, expected = atlas.segment(cables()), atlas.segment(cables())
    far = nib.Nifti1Image(height_image()[0], nib.affines.from_matvec(np.eye(3), [900] * 3))
    for maps, options, cause in [
        ({"z": "z.nii", "far": far}, {}, "the map 'far': 100% of the bundles' points"),
        ({"z": np.ones((3, 3, 3))}, {}, "the map 'z' must be a path or a nibabel image"),
        ({"z": "z.nii"}, {"weights": np.ones(3)}, "3 weights for 60"),
        ("z.nii", {}, "under its name"),
    ]:
        with pytest.raises(InputError, match=cause):
            result.measure(maps, **options)
    assert_same_tables(result, expected)


def test_what_no_file_can_hold_is_not_dropped_in_silence(atlas):
    result = pickle.loads(pickle.dumps(atlas.segment(cables(), transform=lambda points: points)))
    with pytest.warns(KdlWarning, match="only the nearest affine"):
        result.save("out")
    custom = KernelBundles(3, distance=distance_matrix(cables())).cluster(cables())
    with pytest.raises(InputError, match=r"^other: .*precomputed distance cannot be saved"):
        custom.measure({"z": "z.nii"}).save("other")


@pytest.mark.slow
def test_a_result_pickles_and_is_freed_without_the_garbage_collector(atlas):
    atlas.segment(cables()).measure({"z": "z.nii"}).save("out")
    for make in lambda: atlas.segment(cables()).measure({"z": "z.nii"}), lambda: load_result("out"):
        result = make()
        copy = pickle.loads(pickle.dumps(result))
        assert copy == result and len(plot_profiles(copy, 0).axes) == 1
        assert_same_tables(copy.measure({"z": "z.nii"}), result)
        gc.disable()
        try:
            alive, result = weakref.ref(make().lines), None
            assert alive() is None
        finally:
            gc.enable()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_result_of_any_format_is_of_one_kind_and_saves_whole(version):
    old = Path(shutil.copytree(RELEASED / f"result_v{version}", "old"))
    result = load_result(old)
    assert type(result) is Bundles and type(result.dictionary) is BundleDictionary
    assert list(result.table) == list(load_result(RELEASED / "result_v3").table)
    assert result.table["surface_mm2"][0] > 0 and len(result.centroids) == len(result.names)
    np.testing.assert_array_equal(result.labels, np.load(old / "labels.npy"))
    assert_same_folders(old, RELEASED / f"result_v{version}", but=())
    saved = load_result(result.save("saved"))
    assert saved == result and saved.status == result.status
    assert_same_tables(saved, result)


def test_a_result_that_a_release_pickled_still_opens():
    pytest.importorskip("numpy._core", reason="NumPy 1.26.0 cannot read the pickles of NumPy 2")
    result = pickle.loads((RELEASED / "result_v3.pickle").read_bytes())
    np.testing.assert_array_equal(result.labels, TRUTH)
    assert result.table["n_streamlines"].tolist() == result.clusters_sizes()
    assert result.dictionary.segment(STREAMLINES)[result.names[0]].indices == result[0].indices


@pytest.mark.parametrize(
    ("function", "groups"),
    [
        (KernelBundles, [Learning]),
        (BundleDictionary.learn, [CohortLearning, Pooling]),
        (BundleDictionary.segment, [Segmenting]),
        (Bundles.measure, [Profiling]),
        (Bundles.image, [Imaging]),
        (bundle_profiles, [Profiling]),
        (score_clustering, [Scoring]),
    ],
)
def test_a_signature_names_each_option_with_its_default(function, groups):
    named = inspect.signature(function).parameters
    assert all(one.kind is not one.VAR_KEYWORD for one in named.values())
    for name, option in (item for group in groups for item in group.options().items()):
        assert named[name].default == option.default


def test_an_estimator_keeps_its_options_and_obeys_a_change():
    lines, estimator = phantom()[0], KernelBundles(3, gamma=0.01, random_state=4)
    assert (estimator.n_bundles, estimator.gamma, estimator.seed, estimator.tol) == (
        3,
        0.01,
        4,
        1e-3,
    )
    estimator.n_bundles, estimator.method, estimator.random_state = 2, "ksc", 5
    assert repr(estimator) == "KernelBundles(n_bundles=2, method='ksc', seed=5, gamma=0.01)"
    result = pickle.loads(pickle.dumps(estimator)).cluster(lines)
    assert len(result) == 2 and result.dictionary.parameters["seed"] == 5
    estimator.n_bundles = 0
    with pytest.raises(InputError, match="n_bundles must be"):
        estimator.cluster(lines)


def test_either_word_for_an_option_works_everywhere(atlas):
    lines = phantom()[0][:5]
    by_word = (distance_matrix(lines, **{word: "mdf"}) for word in ("metric", "distance"))
    np.testing.assert_array_equal(*by_word)
    assert not np.array_equal(distance_matrix(lines, metric="mdf"), distance_matrix(lines))
    assert KernelBundles(metric="mdf").distance == "mdf"
    assert atlas.segment(cables(), random_state=3).provenance["parameters"]["seed"] == 3
    with pytest.raises(TypeError, match="one option"):
        atlas.segment(cables(), random_state=3, seed=3)


@pytest.mark.slow
def test_the_labelling_commands_load_neither_pandas_nor_dipy():
    script = """
import sys
from kdl_nipype.cli.kdl import main
assert main("segment in.tck --dictionary d.npz --map z.nii -o a".split()) == 0
assert main("cluster in.tck --map z.nii -o b".split()) == 0
assert not {"pandas", "dipy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
