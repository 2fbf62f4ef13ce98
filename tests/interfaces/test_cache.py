"""Every file that a stage reads is in its key, under either of Nipype's ways to hash."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nipype import Node

from kdl_nipype.errors import InputError
from kdl_nipype.interfaces import (
    KSC,
    BundleProfiles,
    BundleReport,
    ClusterBundles,
    GroupReport,
    KernelMatrix,
    LearnDictionary,
    ProbabilityMaps,
    SegmentBundles,
    StreamlineDistance,
)
from kdl_nipype.io.text import read_table
from kdl_nipype.runtime.locks import locked
from tests.cables import height_image, segmented
from tests.synthetic import phantom, save_tck


def keys(interface):
    return {interface.inputs.get_hashval(method)[1] for method in ("content", "timestamp")}


def save_uniform(name, value):
    values, affine = np.full((31, 31, 22), value, "<f4"), height_image()[1]
    if name.endswith(".nhdr"):
        values.tofile("data/values.raw")
        Path(name).write_text(
            "NRRD0004\ntype: float\ndimension: 3\nsizes: 31 31 22\nendian: little\nspace: RAS\n"
            "space directions: (-4,0,0) (0,4,0) (0,0,4)\nspace origin: (60,-60,-12)\n"
            "encoding: raw\ndata file: data/values.raw\n"
        )
    elif name.endswith(".mih"):
        values.tofile("data/values.dat")
        rows = "".join(f"transform: {a / 4},{b / 4},{c / 4},{d}\n" for a, b, c, d in affine[:3])
        Path(name).write_text(
            f"mrtrix image\ndim: 31,31,22\nvox: 4,4,4\nlayout: +0,+1,+2\n{rows}"
            "datatype: Float32LE\nfile: data/values.dat\n"
        )
    else:
        nib.save(nib.Nifti1Pair(values, affine), name)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fa.hdr", "fa.hdr.gz", "fa.nhdr", "fa.mih"])
def test_a_node_runs_again_when_only_the_data_file_of_its_map_changes(tmp_path, name):
    out, headers = segmented(tmp_path), set()
    Path("data").mkdir()
    for value in (0.25, 0.5):
        save_uniform(name, value)
        headers.add(Path(name).read_bytes())
        node = Node(BundleProfiles(in_file=out, maps=[name]), "profiles", base_dir="work")
        node.config = {"execution": {"hash_method": "content"}}
        assert read_table(node.run().outputs.out_file)["mean"][0] == str(value)
    assert len(headers) == 1


@pytest.mark.parametrize(
    ("interface", "field", "given", "changed"),
    [
        (LearnDictionary, "transforms", [None, "a1InverseWarp.nii.gz"], "a0GenericAffine.mat"),
        (LearnDictionary, "references", ["b0.img", None], "b0.hdr"),
        (SegmentBundles, "transform", "a0InverseWarp.nii.gz", "a1Warp.nii.gz"),
        (ProbabilityMaps, "reference", "spm.hdr", "spm.mat"),
        (ClusterBundles, "parcellation", "a+orig.HEAD", "a+orig.BRIK"),
        (ClusterBundles, "in_file", "a.tt", "a.tt.gz.TXT"),
        (ClusterBundles, "in_file", "folder", "elsewhere/a.tck"),
        (BundleReport, "profiles", "p.tsv", "p.tsv.json"),
        (GroupReport, "profiles", [None, "p.tsv"], "p.tsv.json"),
        (GroupReport, "session_tables", ["s.tsv", None], "s.tsv"),
    ],
)
def test_a_file_that_is_read_along_with_an_input_is_in_the_key(interface, field, given, changed):
    for folder in ("folder", "elsewhere"):
        Path(folder).mkdir()
    Path("folder/linked").symlink_to("../elsewhere")
    for name in filter(None, [*np.ravel(given), changed]):
        Path(name).touch()
    stage = interface(**{field: given})
    before = keys(stage)
    assert keys(stage) == before
    Path(changed).write_text("other")
    assert not keys(stage) & before


def test_a_link_to_another_file_of_the_same_size_and_time_is_another_input():
    Path("a.tck").write_text("a")
    Path("b.tck").write_text("b")
    shutil.copystat("a.tck", "b.tck")
    found = []
    for target in ("a.tck", "b.tck"):
        Path("in.tck").unlink(missing_ok=True)
        Path("in.tck").symlink_to(target)
        found.append(keys(ClusterBundles(in_file="in.tck")))
    assert not found[0] & found[1]


def test_the_lock_of_a_result_is_not_in_the_key(tmp_path):
    stage = BundleReport(in_file=(out := segmented(tmp_path)))
    before = keys(stage)
    with locked(out):
        assert keys(stage) == before


def test_a_method_of_the_chain_sees_the_tractogram_behind_its_kernel():
    distances = StreamlineDistance(in_file=save_tck("in.tck", phantom()[0])).run().outputs
    stage = KSC(
        in_file=KernelMatrix(in_file=distances.out_file).run().outputs.out_file, n_bundles=3
    )
    before = keys(stage)
    save_tck("in.tck", phantom(seed=1)[0])
    assert not keys(stage) & before
    with pytest.raises(InputError, match=r"in\.tck: has changed"):
        stage.run()
