import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from dipy.io.streamline import load_tractogram
from scipy import sparse
from sklearn.metrics import adjusted_rand_score as ari

from kdl_nipype import BundleDictionary, KernelBundles, load_result, read_tractogram
from kdl_nipype.cli.kdl import main
from kdl_nipype.io.text import read_table
from kdl_nipype.options import METHODS
from tests.cables import save_image
from tests.synthetic import phantom, random_walks, save_tck

STREAMLINES, TRUTH = phantom()
QUICK = "--no-report"


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_tck("in.tck", STREAMLINES)


def kdl(*words):
    try:
        return main([str(word) for word in words])
    except SystemExit as stop:
        return stop.code


def learn_named():
    Path("atlas").mkdir()
    for label, name in enumerate(["AF_L", "CST é", "=1+1"]):
        save_tck(f"atlas/{name}.tck", [STREAMLINES[row] for row in np.flatnonzero(label == TRUTH)])
    assert kdl("learn", "atlas", "--use-labels", "-o", "named.npz") == 0


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_command_gives_what_the_class_gives(method):
    streamlines = random_walks(200)
    save_tck("walks.tck", streamlines)
    assert (
        kdl(
            "cluster",
            "walks.tck",
            "-o",
            "out",
            "--n-bundles",
            5,
            "--method",
            method,
            "--seed",
            3,
            QUICK,
        )
        == 0
    )
    expected = KernelBundles(5, method=method, random_state=3).cluster(streamlines)
    np.testing.assert_array_equal(np.load("out/labels.npy"), expected.labels)
    np.testing.assert_array_equal(
        sparse.load_npz("out/memberships.npz").toarray(), expected.memberships.toarray()
    )
    assert read_table("out/bundles.tsv")["n_streamlines"] == list(
        map(str, expected.clusters_sizes())
    )
    assert (
        json.loads(Path("out/provenance.json").read_text())["parameters"]["gamma"]
        == expected.dictionary.parameters["gamma"]
    )


@pytest.mark.parametrize("kind", ["trk", "tck", "trx"])
def test_dipy_opens_the_output_and_finds_the_inputs_points_and_data(kind):
    per_point = {"fa": [line[:, :1] / 100 for line in STREAMLINES]}
    per_streamline = {"row": np.arange(150, dtype="f4")[:, None]}
    nib.streamlines.save(
        nib.streamlines.Tractogram(STREAMLINES, per_streamline, per_point, np.eye(4)), "in.trk"
    )
    assert kdl("cluster", "in.trk", "-o", "out", "--n-bundles", 3, "--split", kind, QUICK) == 0
    whole = load_tractogram("out/bundles.trx", "same")
    np.testing.assert_allclose(whole.streamlines.get_data(), np.concatenate(STREAMLINES), atol=1e-4)
    np.testing.assert_array_equal(
        whole.data_per_point["fa"].get_data(), np.concatenate(per_point["fa"])
    )
    np.testing.assert_array_equal(whole.data_per_streamline["row"].ravel(), range(150))
    np.testing.assert_allclose(whole.data_per_streamline["membership"], 1, atol=1e-3)
    assert read_tractogram("out/bundles.trx").groups["bundle_1"].tolist() == list(range(60, 110))
    if kind == "tck":
        part = nib.streamlines.load("out/bundles/bundle_1.tck")
    else:
        part = load_tractogram(f"out/bundles/bundle_1.{kind}", "same")
    np.testing.assert_allclose(
        part.streamlines.get_data(), np.concatenate(STREAMLINES[60:110]), atol=1e-3
    )


def test_a_streamline_of_one_point_keeps_its_row_and_is_counted_once(capsys):
    save_tck("odd.tck", [np.ones((1, 3)), *STREAMLINES, np.ones((3, 3))])
    assert kdl("cluster", "odd.tck", "-o", "out", "--n-bundles", 3, "--quiet", QUICK) == 0
    assert np.load("out/labels.npy").tolist() == [-1, *TRUTH, -1]
    assert len(read_tractogram("out/bundles.trx").streamlines) == 152
    printed = capsys.readouterr()
    assert printed.out == "" and printed.err.count("\n") == 1 and "2 of 152" in printed.err
    assert "2 of 152" in load_result("out").provenance["warnings"][0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("cluster missing.trk -o out", "missing.trk"),
        ("cluster empty.tck -o out", "empty.tck: the file is empty"),
        ("cluster none.tck -o out", "none.tck: there is no streamline"),
        ("cluster cut.tck -o out", "cut.tck: the file is cut short"),
        ("cluster text.trk -o out", "text.trk"),
        ("cluster in.tck -o out --n-bundles 151", "in.tck: 151 bundles is more than"),
        ("cluster in.tck -o out --n-bundles many", "--n-bundles: must be a whole number"),
        ("cluster in.tck -o out --method gksc", "needs --n-bundles"),
        ("cluster in.tck -o out --method gksc --n-bundles 3 --lambda2 900", "emptied every bundle"),
        (
            "cluster in.tck -o out --method manifold --n-bundles 3 --graph text.trk",
            "text.trk: missing, or not",
        ),
        (
            "cluster in.tck -o out --method manifold --n-bundles 3 --graph small.npz",
            "small.npz: has shape (4, 4)",
        ),
        ("cluster in.tck -o in.tck", "in.tck: is a file"),
        ("cluster in.tck -o in.tck/out", "cannot be written"),
        ("learn in.tck -o in.tck --force", "input would be overwritten"),
        ("learn in.tck missing.trk -o out", "missing.trk"),
        ("learn in.tck --use-labels -o out", "in.tck: has no labels"),
        ("segment in.tck --dictionary small.npz -o out", "small.npz: damaged, or not a dictionary"),
        ("evaluate .", "not a result folder"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(capsys, words, message):
    Path("empty.tck").touch()
    Path("text.trk").write_text("not a tractogram\n" * 99)
    Path("cut.tck").write_bytes(Path("in.tck").read_bytes()[:-1000])
    save_tck("none.tck", [])
    sparse.save_npz("small.npz", sparse.eye_array(4).tocsr())
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert kdl(*words.split(), "--quiet") == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("out/labels.npy", "evaluate out"),
        ("out/scores.npy", "report out"),
        ("mine.npy", "evaluate out --truth mine.npy"),
        ("mine.npy", "profile out --map one.nii --weights mine.npy"),
    ],
)
@pytest.mark.parametrize("damage", [(b"}", b"("), (b"'shape'", b"'shape\\"), (b"(150,", b"(149,")])
def test_a_damaged_array_is_named(capsys, name, words, damage):
    assert kdl("cluster", "in.tck", "-o", "out", "--quiet", QUICK) == 0
    np.save("mine.npy", TRUTH)
    save_image(Path("one.nii"))
    Path(name).write_bytes(Path(name).read_bytes().replace(*damage, 1))
    assert kdl(*words.split(), "--quiet") == 2
    assert name in capsys.readouterr().err


def test_only_force_replaces_a_result_and_it_spares_the_users_files():
    assert kdl("cluster", "in.tck", "-o", "out", "--n-bundles", 3, "--split", "tck", QUICK) == 0
    Path("out/notes.txt").write_text("mine")
    again = "cluster", "in.tck", "-o", "out", "--n-bundles", 2, QUICK
    assert kdl(*again) == 2 and np.load("out/labels.npy").max() == 2
    assert kdl("cluster", "out/bundles.trx", "-o", "out", "--force") == 2
    assert kdl(*again, "--force") == 0 and np.load("out/labels.npy").max() == 1
    assert Path("out/notes.txt").read_text() == "mine" and not Path("out/bundles").exists()


def test_force_does_not_replace_a_folder_that_is_no_result():
    Path("out/bundles").mkdir(parents=True)
    assert kdl("cluster", "in.tck", "-o", "out", "--force") == 2
    assert [path.name for path in Path("out").iterdir()] == ["bundles"]


@pytest.mark.slow
def test_every_subject_gets_the_same_rows_names_and_colours():
    learn_named()
    save_tck("part.tck", phantom((9, 0, 7), seed=3)[0])
    for name in ("in", "part"):
        assert kdl("segment", f"{name}.tck", "--dictionary", "named.npz", "-o", name, QUICK) == 0
    whole, part = read_table("in/bundles.tsv"), read_table("part/bundles.tsv")
    assert whole["name"] == part["name"] == ["=1+1", "AF_L", "CST é"]
    assert whole["color"] == part["color"] and len(set(whole["color"])) == 3
    assert part["n_streamlines"] == ["7", "9", "0"] and part["mean_membership"][2] == ""


@pytest.mark.slow
def test_segmenting_in_small_chunks_writes_the_same_files():
    learn_named()
    for size in (7, 1000):
        assert (
            kdl(
                "segment",
                "in.tck",
                "--dictionary",
                "named.npz",
                "-o",
                size,
                "--chunk-size",
                size,
                "--split",
                "tck",
                QUICK,
            )
            == 0
        )
    for name in ("labels.npy", "scores.npy", "bundles.tsv", "bundles/AF_L.tck"):
        assert Path("7", name).read_bytes() == Path("1000", name).read_bytes()


@pytest.mark.slow
def test_another_space_is_refused_until_it_is_aligned(capsys):
    learn_named()
    moved = [line + np.float32([300, 0, 0]) for line in STREAMLINES]
    save_tck("moved.tck", moved)
    segment = "segment", "moved.tck", "--dictionary", "named.npz", QUICK
    assert kdl(*segment, "-o", "plain") == 2
    assert "--register, or give --transform" in capsys.readouterr().err
    assert kdl(*segment, "-o", "found", "--register") == 0
    np.testing.assert_allclose(np.loadtxt("found/transform.txt")[:3, 3], [-300, 0, 0], atol=1)
    assert kdl(*segment, "-o", "given", "--transform", "found/transform.txt") == 0
    for name in ("found", "given"):
        assert ari(TRUTH, np.load(f"{name}/labels.npy")) == 1
        np.testing.assert_array_equal(
            read_tractogram(f"{name}/bundles.trx").streamlines[0], moved[0]
        )


@pytest.mark.slow
def test_an_ants_warp_moves_points_as_itk_does():
    sitk = pytest.importorskip("SimpleITK")
    learn_named()
    field = sitk.GetImageFromArray(np.full((8, 8, 8, 3), [40.0, 0, -30]), isVector=True)
    field.SetOrigin([-400] * 3)
    field.SetSpacing([100] * 3)
    sitk.WriteTransform(sitk.CompositeTransform([sitk.DisplacementFieldTransform(field)]), "xfm.h5")
    save_tck(
        "moved.tck", [line + np.float32([40, 0, 30]) for line in STREAMLINES]
    )  # x is LPS above
    assert (
        kdl(
            "segment",
            "moved.tck",
            "--dictionary",
            "named.npz",
            "-o",
            "out",
            "--transform",
            "xfm.h5",
            QUICK,
        )
        == 0
    )
    assert np.load("out/scores.npy").max() < 0.01
    assert Path("out/warp.h5").read_bytes() == Path("xfm.h5").read_bytes()


def test_a_spreadsheet_names_the_bundles():
    assert kdl("learn", "in.tck", "-o", "plain.npz", "--n-bundles", 3) == 0
    Path("names.csv").write_text("label;name\r\n0;faisceau arqué\r\n\r\n2;../x\r\n", "utf-16")
    assert kdl("rename", "plain.npz", "--names", "names.csv", "-o", "named.npz") == 0
    assert BundleDictionary.load("named.npz").names == ("faisceau arqué", "bundle_1", "../x")
    assert (
        kdl(
            "segment",
            "in.tck",
            "--dictionary",
            "plain.npz",
            "--names",
            "names.csv",
            "-o",
            "out",
            "--split",
            "tck",
            QUICK,
        )
        == 0
    )
    assert len(list(Path("out/bundles").iterdir())) == 3
    assert list(read_tractogram("out/bundles.trx").groups) == ["faisceau arqué", "bundle_1", "../x"]


def test_a_result_of_format_version_1_still_opens():
    shutil.copytree(Path(__file__).parents[1] / "released" / "result_v1", "old")
    result = load_result("old")
    assert (
        result.labels.tolist()
        == result.memberships.toarray().argmax(axis=1).tolist()
        == [0] * 8 + [1] * 6 + [2] * 4
    )
    made_from = phantom((8, 6, 4), seed=4)[0]  # the sample holds no real data
    for stored, line in zip(read_tractogram("old/bundles.trx").streamlines, made_from, strict=True):
        np.testing.assert_array_equal(stored, line)
    assert kdl("evaluate", "old") == kdl("report", "old") == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count"),
    [("stroke.trk.gz", 36_763), ("SCP.trk.gz", 351), ("dpsv.trx", 460), ("TR_S_R.tt.gz", 1159)],
)
def test_files_of_other_tools_are_clustered(data, name, count):
    assert kdl("cluster", data / "formats" / name, "-o", "out", "--n-bundles", 5, QUICK) == 0
    assert (
        len(load_tractogram("out/bundles.trx", "same")) == len(np.load("out/labels.npy")) == count
    )
    assert np.load("out/labels.npy").max() == 4


@pytest.mark.slow
def test_an_export_without_its_origin_is_refused_then_registered(data):
    assert kdl("learn", data / "ICBM152_adult.tt.gz", "--use-labels", "-o", "atlas.npz") == 0
    segment = (
        "segment",
        data / "formats" / "TR_S_R.trk.gz",
        "--dictionary",
        "atlas.npz",
        "-o",
        "out",
        QUICK,
    )
    assert kdl(*segment) == 2
    assert kdl(*segment, "--register") == 0
    result = load_result("out")
    assert (
        np.mean(
            result.labels
            == result.dictionary.names.index("ProjectionBasalGanglia_ThalamicRadiationR_Superior")
        )
        > 0.95
    )


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (["profile", "out"], "allow more, or lower --n-nodes"),
        (["segment", "in.tck", "--atlas", "hcp1065", "-o", "x"], "lower --chunk-size or --n-nodes"),
        (["cluster", "in.tck", "-o", "x"], "lower --n-landmarks or --n-nodes"),
        (["report", "out"], "out of memory; allow more"),
    ],
)
def test_out_of_memory_a_command_advises_only_its_own_flags(monkeypatch, capsys, words, remedy):
    def exhaust(_):
        raise MemoryError

    monkeypatch.setattr(f"kdl_nipype.cli.commands.{words[0]}", exhaust)
    assert kdl(*words) == 2 and capsys.readouterr().err.endswith(f"{remedy}\n")
