"""`kdl export`, `--split` and `--weights`, with readers that are not ours."""

import gzip
import io
import shutil
import struct
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from dipy.io.streamline import load_tractogram
from scipy.io import loadmat

from kdl_nipype import load_result, read_tractogram
from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import KdlWarning
from kdl_nipype.interfaces import ExportBundles
from kdl_nipype.io.text import read_table
from kdl_nipype.io.tractograms import Chunk, Grid, open_writer, trx, tt
from kdl_nipype.options import FORMATS
from kdl_nipype.results.measures import numbers
from tests.cables import cable_dictionary, cables, height_image, save_image
from tests.synthetic import save_tck

NAMES = ["CST_L", "a b/c", "=F", "B"]
STEMS = ["CST_L", "a b_c", "=F"]
ROWS = [range(30), range(30, 50), range(50, 60)]
LINES = [np.linspace(*line, 13, dtype=np.float32) for line in cables()]
WEIGHTS = np.arange(1.0, 61) / 7
SEGMENT = ["segment", "in.tck", "--dictionary", "d.npz", "--keep-outliers", "--no-report"]
SEGMENT += ["--reference", "z.nii", "--chunk-size", "17"]


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cable_dictionary().renamed(dict(enumerate(NAMES))).save("d.npz")
    save_tck("in.tck", LINES)
    save_image("z.nii")
    np.savetxt("w.txt", WEIGHTS)
    assert main([*SEGMENT, "--weights", "w.txt", "-o", "out"]) == 0


def exported(form, *more):
    assert main(["export", "out", "-o", form, "--format", form, *more]) == 0
    return Path(form)


def polydata(path):
    """The lines, the fields of the lines and of the points, and the space where Slicer seeks it."""
    vtk = pytest.importorskip("vtkmodules.all")
    from vtkmodules.util.numpy_support import vtk_to_numpy

    is_xml = Path(path).suffix == ".vtp"
    reader = vtk.vtkXMLPolyDataReader() if is_xml else vtk.vtkPolyDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    mesh = reader.GetOutput()
    space = mesh.GetFieldData().GetAbstractArray("SPACE").GetValue(0) if is_xml else None
    points, cells = vtk_to_numpy(mesh.GetPoints().GetData()), mesh.GetLines()
    order, offsets = map(vtk_to_numpy, (cells.GetConnectivityArray(), cells.GetOffsetsArray()))
    fields = {
        data.GetArrayName(n): vtk_to_numpy(data.GetArray(n))
        for data in (mesh.GetCellData(), mesh.GetPointData())
        for n in range(data.GetNumberOfArrays())
    }
    return np.split(points[order], offsets[1:-1]), fields, space or reader.GetHeader()


def tiny_tracks(path):
    """The matrices, by SciPy, and the streamlines in voxels, decoded as DSI Studio does it."""
    assert Path(path).read_bytes().count(b"\x1f\x8b\x08\x00\x00\x00\x00\x00") == 1
    matrices, lines = loadmat(io.BytesIO(gzip.decompress(Path(path).read_bytes()))), []
    for name in [name for name in matrices if name.startswith("track")]:
        block = matrices[name].tobytes()
        while block:
            count, *first = struct.unpack_from("<I3i", block)
            steps = np.frombuffer(block[16 : 13 + count], np.int8).reshape(-1, 3)
            lines.append(np.vstack([first, steps]).cumsum(axis=0) / 32)
            block = block[13 + count :]
    return matrices, lines


@pytest.mark.parametrize("form", ["trk", "tck", "trx", "vtk", "vtp"])
def test_another_reader_finds_each_bundle_in_its_place_with_its_weights(form, capsys):
    folder = exported(form)
    assert "warning" not in capsys.readouterr().err
    assert {path.stem for path in folder.glob(f"*.{form}")} == set(STEMS)
    for stem, rows in zip(STEMS, ROWS, strict=True):
        path = folder / f"{stem}.{form}"
        if form in ("vtk", "vtp"):
            lines, fields, space = polydata(path)
            assert space == "RAS" or space.endswith(" SPACE=RAS")
        else:
            tracks = load_tractogram(str(path), "z.nii" if form == "tck" else "same")
            lines, fields = list(tracks.streamlines), tracks.data_per_streamline
        weights = np.loadtxt(folder / f"{stem}_weights.txt") if form == "tck" else fields["weight"]
        np.testing.assert_allclose(lines, np.array(LINES)[rows], atol=1e-4)
        np.testing.assert_allclose(np.ravel(weights), WEIGHTS[rows], rtol=1e-6)


def test_mrtrix_reads_the_weights_beside_a_tck():
    if not shutil.which("tckedit"):
        pytest.skip("MRtrix is not on PATH")
    exported("tck")
    words = "tck/CST_L.tck", "few.tck", "-tck_weights_in", "tck/CST_L_weights.txt"
    subprocess.run(["tckedit", *words, "-minweight", "2.1", "-quiet"], check=True)
    np.testing.assert_array_equal(list(nib.streamlines.load("few.tck").streamlines), LINES[14:30])


def test_dsi_studio_gets_one_file_in_the_voxels_of_its_own_image(monkeypatch):
    monkeypatch.setattr(tt, "_BLOCK_SIZE", 1000)
    folder = exported("tt")
    matrices, lines = tiny_tracks(folder / "bundles.tt.gz")
    image = nib.load("z.nii")  # LAS, on which DSI Studio would mirror a TRK
    turn = nib.orientations.ornt_transform(
        nib.io_orientation(image.affine), [[0, -1], [1, -1], [2, 1]]
    )
    lps = image.as_reoriented(turn)
    assert matrices["dimension"].tolist() == [list(lps.shape)] and "track1" in matrices
    np.testing.assert_allclose(matrices["trans_to_mni"].reshape(4, 4), lps.affine)
    np.testing.assert_allclose(nib.affines.apply_affine(lps.affine, lines), LINES, atol=4 / 63)
    assert matrices["cluster"].ravel().tolist() == [0] * 30 + [1] * 20 + [2] * 10
    assert (folder / "bundles.tt.gz.txt").read_text().splitlines() == NAMES
    np.testing.assert_array_equal(np.loadtxt(folder / "bundles_weights.txt"), WEIGHTS)
    assert list(read_tractogram(folder / "bundles.tt.gz").groups) == NAMES[:3]


def test_a_tt_gets_more_points_on_a_long_step_and_keeps_a_row_for_every_streamline():
    points = np.float32([[0, 0, 0], [40, -21, 3], [41, -21, 3], [np.nan] * 3, [5, 5, 5], [9, 0, 5]])
    with (
        pytest.warns(KdlWarning) as said,
        open_writer("a.tt.gz", Grid(np.eye(4), (50,) * 3)) as file,
    ):
        file.write(Chunk(points, np.array([0, 3, 4, 6])))
    first, empty, last = read_tractogram("a.tt.gz").streamlines
    assert len(said) == 2 and len(empty) == 1 and len(first) == 13
    np.testing.assert_allclose(first[:-1], np.linspace(points[0], points[1], 12), atol=1 / 32)
    np.testing.assert_allclose(last[[0, -1]], points[4:])


@pytest.mark.parametrize("form", ["vtk", "vtp"])
def test_polydata_keeps_fields_of_any_name_and_type(form):
    points = np.concatenate(LINES[:2])
    per_point = {'é "a" <b>%20': points.astype(np.float16), "n": np.arange(26, dtype=np.uint8)}
    with open_writer(f"a.{form}", Grid(np.eye(4), (1, 1, 1))) as writer:
        for _ in range(2):
            writer.write(
                Chunk(points, np.array([0, 13, 26]), per_point, {"id": np.array([2**40, 3])})
            )
    lines, fields, _ = polydata(f"a.{form}")
    np.testing.assert_array_equal(lines, LINES[:2] * 2)
    assert fields["id"].tolist() == [2**40, 3] * 2 and not list(Path().glob(".spool*"))
    for name, values in per_point.items():
        np.testing.assert_array_equal(fields[name], np.concatenate([values] * 2))


@pytest.mark.parametrize("form", FORMATS)
def test_split_the_command_and_the_interface_write_the_same(form):
    def contents(folder):
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}

    for _ in range(2):  # the second run knows the first one's files for its own
        assert (
            main([*SEGMENT, "--weights", "w.txt", "-o", "split", "--split", form, "--force"]) == 0
        )
    made = ExportBundles(in_file="out", format=form).run().outputs
    assert contents("split/bundles") == contents(exported(form)) == contents(made.out_dir)
    assert sorted(Path(path).name for path in made.out_files) == sorted(contents(form))


def test_an_export_streams_and_writes_a_shared_streamline_with_each_bundle(monkeypatch):
    points, affine = np.concatenate(LINES), height_image()[1]
    with open_writer("in.trx", Grid(affine, (31, 31, 22))) as writer:
        writer.write(Chunk(points, np.arange(0, 781, 13), {}, {"weight": np.arange(60.0)}))
        writer.groups = {"all": np.arange(60), "some": np.arange(20, 40)}
    words = ["cluster", "in.trx", "--use-labels", "--weights", "w.txt", "--no-report"]
    assert main([*words, "-o", "out", "--force"]) == 0
    read = trx.TrxFile._read_chunks
    monkeypatch.setattr(trx.TrxFile, "_read_chunks", lambda file, _: read(file, 100))
    some = read_tractogram(exported("trx") / "some.trx")
    np.testing.assert_array_equal(list(some.streamlines), LINES[20:40])
    assert some.data_per_streamline["input_weight"].ravel().tolist() == list(range(20, 40))
    np.testing.assert_allclose(some.data_per_streamline["weight"].ravel(), WEIGHTS[20:40], 1e-6)
    assert len(read_tractogram("trx/all.trx")) == 60


def test_nothing_is_overwritten_unasked_and_an_empty_bundle_is_named(capsys):
    words = ["export", "out", "-o", "few", "--format", "trk", "--bundles"]
    assert (
        main([*words, "cst left", "B"]) == 0
        and "no streamline to write in B" in capsys.readouterr().err
    )
    assert main([*words, "CST_L"]) == 2 and "--force" in capsys.readouterr().err
    assert main([*words, "B"]) == 2 and "no streamline in B" in capsys.readouterr().err
    for name in "B.trk", "notes.txt":
        Path("few", name).touch()
    assert main([*words, "*", "--force"]) == 0
    assert {path.stem for path in Path("few").iterdir()} == {*STEMS, "notes"}


def test_the_files_that_a_result_was_made_from_are_not_replaced(capsys):
    folder = exported("trk")
    assert main(["cluster", "trk", "--use-labels", "--no-report", "-o", "again"]) == 0
    assert main(["export", "again", "-o", str(folder), "--format", "trk", "--force"]) == 2
    assert "this input would be overwritten" in capsys.readouterr().err


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_released_result_is_exported(version):
    shutil.rmtree("out")
    shutil.copytree(Path(__file__).parents[1] / f"released/result_v{version}", "out")
    result, tracks = load_result("out"), read_tractogram(exported("tt") / "bundles.tt.gz")
    sizes = {cluster.name: len(cluster) for cluster in result if len(cluster)}
    assert {name: len(rows) for name, rows in tracks.groups.items()} == sizes


def test_each_bundle_has_the_sum_of_its_weights_however_they_were_given(capsys):
    sums = pytest.approx([*(WEIGHTS[rows].sum() for rows in ROWS), 0], rel=1e-6)
    assert main([*SEGMENT, "-o", "later"]) == 0 and "weight" not in read_table("later/bundles.tsv")
    assert main(["group", "later", "out", "-o", "group"]) == 0
    assert numbers(read_table("group/group_bundles.tsv")["weight"][4:]) == sums
    assert main(["profile", "later", "--weights", "w.txt"]) == 0
    in_python = load_result("out").dictionary.segment(LINES, keep_outliers=True)
    in_python.measure(weights=WEIGHTS).measure({"z": "z.nii"}).save("saved")
    for folder in "out", "later", "saved":
        title, cells = list(read_table(f"{folder}/bundles.tsv").items())[-1]
        assert title == "weight" and numbers(cells) == sums
        np.testing.assert_array_equal(np.load(f"{folder}/streamline_weights.npy"), WEIGHTS)
    np.savetxt("ones.txt", np.ones(60))
    assert main(["profile", "out", "--weights", "ones.txt", "--map", "z.nii", "-o", "z.tsv"]) == 0
    assert "other weights" not in capsys.readouterr().err
    assert main(["profile", "out", "--weights", "ones.txt"]) == 0
    assert "had other weights" in capsys.readouterr().err
    assert list(load_result("out").table["weight"]) == [30, 20, 10, 0]
