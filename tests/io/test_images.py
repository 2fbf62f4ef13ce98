import nibabel as nib
import numpy as np
import pytest

from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.io.images import read_volume

AFFINE = np.diag([-2.0, 2, 3, 1])


def save(path, shape):
    values = np.random.default_rng(0).random(shape, np.float32)
    nib.Nifti1Image(values, AFFINE).to_filename(path)
    return values


@pytest.mark.parametrize("shape", [(3, 4, 5), (3, 4, 5, 1), (3, 4, 1)])
def test_a_volume_comes_back_with_three_axes(shape, tmp_path):
    values = save(tmp_path / "a.nii.gz", shape)
    np.testing.assert_equal(read_volume(tmp_path / "a.nii.gz"), (values.reshape(shape[:3]), AFFINE))


@pytest.mark.parametrize(("shape", "message"), [((3, 4, 5, 6), "6 volumes"), ((3, 4), "3D")])
def test_other_shapes_are_refused(shape, message, tmp_path):
    save(tmp_path / "a.nii", shape)
    with pytest.raises(InputError, match=message):
        read_volume(tmp_path / "a.nii")


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("size", [0, 30, 200, 3000])
def test_a_cut_image_is_refused(name, size, tmp_path):
    save(path := tmp_path / name, (10, 10, 10))
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(InputError, match=r"empty|cut short|damaged"):
        read_volume(path)


def test_a_missing_file_or_one_of_another_kind_is_refused(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_volume(tmp_path / "a.nii")
    with pytest.raises(InputError, match="not an image"):
        read_volume(__file__)


def test_an_absurd_shape_is_refused_before_it_is_read(tmp_path):
    header = nib.Nifti1Header()
    header.set_data_shape((30_000,) * 3)
    header.set_sform(AFFINE, "scanner")
    (tmp_path / "a.nii").write_bytes(header.binaryblock + bytes(100))
    with pytest.raises(InputError, match="limit"):
        read_volume(tmp_path / "a.nii")


def test_a_repaired_header_gives_a_warning_and_no_log(tmp_path, caplog):
    save(path := tmp_path / "a.nii", (3, 4, 5))
    content = bytearray(path.read_bytes())
    content[254] = 99  # sform_code
    path.write_bytes(content)
    with pytest.warns(KdlWarning, match="sform_code.*no orientation"):
        read_volume(path)
    assert not caplog.records
