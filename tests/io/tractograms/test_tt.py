import gzip
import io
import struct

import numpy as np
import pytest
from scipy.io import savemat

from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.io.tractograms import read_tractogram

pytestmark = pytest.mark.filterwarnings("error::kdl_nipype.errors.KdlWarning")

AFFINE = np.array([[-2, 0, 0, 10], [0, -2, 0, 20], [0, 0, 2, -30], [0, 0, 0, 1]], np.float32)
FIRST = struct.pack("<I3i6b", 9, 32, 64, 96, 16, 0, -32, 16, -64, 0)
SECOND = struct.pack("<I3i", 3, 0, 0, 320)
EXPECTED = [[[8, 16, -24], [7, 16, -26], [6, 20, -26]], [[10, 20, -10]]]


@pytest.fixture
def tt(tmp_path):
    def tt(blocks=(FIRST + SECOND,), transform=AFFINE, clusters=None):
        content = {"dimension": np.int32([8, 9, 12]), "voxel_size": np.float32([2, 2, 2])}
        for i, block in enumerate(blocks):
            content[f"track{i or ''}"] = np.frombuffer(block, np.uint8)
        if transform is not None:
            content["trans_to_mni"] = transform.ravel()
        if clusters is not None:
            content["cluster"] = np.uint16(clusters)
        savemat(buffer := io.BytesIO(), content, format="4")
        (tmp_path / "a.tt.gz").write_bytes(gzip.compress(buffer.getvalue()))
        return tmp_path / "a.tt.gz"

    return tt


def test_blocks_are_read_in_order(tt, assert_same):
    assert_same(read_tractogram(tt([FIRST, SECOND] * 6)).streamlines, EXPECTED * 6, 0)


def test_with_no_transform_the_axes_are_lps_and_a_reference_gives_the_origin(
    tt, image, assert_same
):
    path = tt(transform=None)
    with pytest.warns(KdlWarning, match="no transform"):
        assert_same(read_tractogram(path).streamlines, [x - AFFINE[:3, 3] for x in EXPECTED])
    assert_same(read_tractogram(path, reference=image(AFFINE, (8, 9, 12))).streamlines, EXPECTED)


def test_clusters_take_their_names_from_the_text_file(tt, tmp_path):
    path = tt(clusters=[1, 0])
    with pytest.warns(KdlWarning, match="numbered"):
        assert read_tractogram(path).names == ["cluster_0", "cluster_1"]
    (tmp_path / "a.tt.gz.txt").write_text("arqué\r\n\r\nCST L\r\n", encoding="utf-16")
    found = read_tractogram(path)
    assert (found.names, found.labels.tolist()) == (["arqué", "CST L"], [1, 0])


@pytest.mark.parametrize(
    "faults",
    [
        {"blocks": [FIRST[:-1]]},
        {"blocks": [struct.pack("<I3ib", 4, 0, 0, 0, 0)]},
        {"clusters": [0]},
        {"clusters": [0, 0, 0]},
        {"transform": np.ones((4, 4))},
    ],
)
def test_inconsistent_content_is_refused(faults, tt):
    with pytest.raises(InputError, match=r"damaged|cut short"):
        read_tractogram(tt(**faults))


def test_dsi_studios_own_files(data):
    tract = read_tractogram(data / "formats/TR_S_R.tt.gz")
    assert tract.streamlines[0][0].tolist() == [18.59375, 44.40625, 42.5]
    atlas = read_tractogram(data / "ICBM152_adult.tt.gz")
    assert (len(atlas), len(atlas.names), atlas.labels.min()) == (10_403, 106, 0)
    left = atlas.streamlines[atlas.groups["Association_ArcuateFasciculusL"]]
    assert left.get_data()[:, 0].max() < 0
