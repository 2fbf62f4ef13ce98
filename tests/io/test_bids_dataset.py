import json

import pytest

from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.io.bids_dataset import Dataset
from kdl_nipype.io.bids_filters import read_filters
from kdl_nipype.io.bids_names import distinct_labels

WHOLE = [
    "sub-01/dwi/sub-01_space-MNI_tract-wholebrain_track-eudx_tractogram.trx",
    "sub-02/ses-a/dwi/sub-02_ses-a_run-01_space-ACPC_model-ifod2_streamlines.tck.gz",
    "sub-02/ses-a/dwi/sub-02_ses-a_run-02_space-ACPC_model-ifod2_streamlines.tck.gz",
    "sub-02/ses-b/dwi/sub-02_ses-b_space-T1w_model-gqi_streamlines.trk.gz",
    "sub-03/ses-a/dwi/tractography/sub-03_ses-a_acq-64dir_tractography.trx",
    "sub-04/ses-a/sub-04_dwi_space-RASMM_model-CSD_desc-det_tractography.trk",
]
OTHERS = [
    "sub-01/dwi/sub-01_space-MNI_tract-Arcuate_hemi-L_track-eudx_tractogram.trx",
    "sub-01/dwi/._sub-01_tractogram.trx",
    "sub-02/ses-b/dwi/sub-02_ses-b_space-T1w_model-gqi_bundle-FornixL_streamlines.tck.gz",
    "sub-03/ses-a/dwi/sub-03_ses-a_acq-64dir_desc-bundles_tractography.trx",
    "sub-03/ses-a/dwi/bundles/sub-03_ses-a_acq-64dir_desc-LeftArcuate_tractography.trx",
    "sub-04/ses-a/sub-04_dwi_space-RASMM_model-CSD_desc-det-afq-clean_tractography.trk",
    "sub-04/ses-a/sub-04_dwi_space-RASMM_model-probCSD_algo-AFQ_tractography.trk",
]


def touch(root, *names, text=""):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root / names[0]


def found(root, subjects=(), sessions=(), filters=None):
    files = Dataset(root).tractograms(subjects, sessions, filters or {})
    return [file.path.relative_to(root).as_posix() for file in files]


@pytest.fixture
def root(tmp_path):
    touch(tmp_path, *WHOLE, *OTHERS)
    return tmp_path


def test_each_pipelines_whole_brains_are_found_and_its_bundles_passed_over(root):
    assert found(root) == WHOLE


def test_labels_choose_with_or_without_their_prefix(root):
    assert found(root, ["sub-01", "03"]) == [WHOLE[0], WHOLE[4]]
    assert found(root, ["02", "04"], ["ses-a"]) == [*WHOLE[1:3], WHOLE[5]]
    with pytest.raises(InputError, match=r"no whole-brain tractogram has sub.*09"):
        found(root, ["01", "09"])


@pytest.mark.parametrize(
    ("query", "rows"),
    [
        ({"run": 2}, [2]),
        ({"space": ["MNI", "T1w"]}, [0, 3]),
        ({"session": None}, [0]),
        ({"acquisition": "*", "extension": "trx"}, [4]),
    ],
)
def test_a_filter_file_chooses_by_entities(root, query, rows):
    (root / "f.json").write_text(json.dumps({"tractogram": query}), encoding="utf-16")
    assert found(root, filters=read_filters(root / "f.json")) == [WHOLE[row] for row in rows]


@pytest.mark.parametrize("text", ["[]", '{"dwi": {}}', '{"tractogram": {"run": {}}}', "{"])
def test_a_wrong_filter_file_is_named(tmp_path, text):
    with pytest.raises(InputError, match=r"f\.json: "):
        read_filters(touch(tmp_path, "f.json", text=text))


def test_no_tractogram_says_what_was_looked_for_and_where(tmp_path):
    touch(tmp_path, *OTHERS)
    with pytest.raises(InputError, match=r"under sub-\*/.*tractogram,streamlines.*\.tck\.gz"):
        Dataset(tmp_path)


def test_one_pipeline_under_derivatives_is_used_and_two_are_named(tmp_path):
    touch(tmp_path / "derivatives/afq", WHOLE[4])
    assert Dataset(tmp_path).root == tmp_path / "derivatives/afq"
    touch(tmp_path / "derivatives/qsirecon", WHOLE[1])
    with pytest.raises(InputError, match="derivatives/afq, derivatives/qsirecon"):
        Dataset(tmp_path)


def test_of_two_formats_the_trx_is_taken_with_a_warning(tmp_path):
    touch(tmp_path, "sub-1/dwi/sub-1_tractogram.tck", "sub-1/dwi/sub-1_tractogram.trx")
    with pytest.warns(KdlWarning, match=r"\.tck: passed over"):
        assert found(tmp_path) == ["sub-1/dwi/sub-1_tractogram.trx"]


def test_points_take_the_transform_that_moves_images_the_other_way(root):
    name = "prep/sub-02/{}anat/sub-02_{}from-{}_to-{}_mode-image_xfm.h5".format
    touch(root, name("", "", "ACPC", "MNI"), name("ses-b/", "ses-b_", "MNI", "ACPC"))
    general = touch(root, name("", "", "MNI", "ACPC"))
    dataset = Dataset(root, [root / "prep"])
    in_mni, in_acpc, _, in_t1w, *_ = dataset.tractograms([], [], {})
    assert dataset.transform(in_acpc, "MNI") == general
    assert dataset.transform(in_mni, "MNI") is dataset.transform(in_t1w, "MNI") is None
    own = touch(root, name("ses-a/", "ses-a_", "MNI", "ACPC"))
    assert dataset.transform(in_acpc, "MNI") == own


def test_an_image_must_share_the_space_and_be_the_only_one(root):
    name = "sub-02/ses-a/dwi/sub-02_ses-a_space-{}_model-{}_param-fa_dwimap.nii.gz".format
    tensor = touch(root, name("ACPC", "tensor"), name("MNI", "tensor"))
    dataset = Dataset(root)
    tractogram = dataset.tractograms(["02"], [], {})[0]
    assert dataset.scalar_map(tractogram, "FA") == tensor
    touch(root, name("ACPC", "dki"))
    with pytest.raises(InputError, match="--map MODEL-fa"):
        dataset.scalar_map(tractogram, "fa")
    assert dataset.scalar_map(tractogram, "tensor-fa") == tensor


def test_the_nearest_sidecar_wins(root):
    touch(root, "tractogram.json", text='{"A": 1, "B": 1}')
    touch(root, "track-other_tractogram.json", text='{"C": 1}')
    touch(root, WHOLE[0].replace(".trx", ".json"), text='{"B": 2}')
    dataset = Dataset(root)
    assert dataset.metadata(dataset.tractograms(["01"], [], {})[0]) == {"A": 1, "B": 2}


def test_any_bundle_name_becomes_a_distinct_alphanumeric_label():
    labels = distinct_labels(["AF_L", "af-l", "../x", "<>", "é", "wholebrain"])
    assert labels == ["AFL", "aflv2", "x", "bundle", "bundlev2", "wholebrainv2"]
