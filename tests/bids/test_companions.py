import pytest

from kdl_nipype.bids.dataset import Dataset
from kdl_nipype.bids.templates import named_template, usual_template
from kdl_nipype.errors import InputError, KdlWarning
from tests.bids.conftest import touch

SCAN = "sub-1/ses-a/dwi/sub-1_ses-a_acq-hardi_run-2_"
TRACKS = SCAN + "space-ACPC_streamlines.tck"
pytestmark = pytest.mark.filterwarnings("error")


def scans(root, *others):
    dataset = Dataset(root, others)
    return [dataset.companions(file) for file in dataset.tractograms([], [], {})]


def transform(entities="", template="MNI", space="ACPC", extension=".h5", subject="1"):
    name = f"sub-{subject}_{entities}from-{template}_to-{space}_mode-image_xfm{extension}"
    return f"sub-{subject}/anat/{name}"


def test_points_take_the_transform_that_moves_images_the_other_way(tmp_path):
    touch(tmp_path, TRACKS, SCAN + "space-MNI_streamlines.tck", SCAN + "space-T1w_streamlines.tck")
    right = touch(tmp_path / "prep", transform(), transform(template="ACPC", space="MNI"))
    assert [scan.transform("MNI") for scan in scans(tmp_path, tmp_path / "prep")] == [
        right,
        None,
        None,
    ]


def test_a_transform_may_keep_the_anatomical_scans_entities_but_not_another_session(tmp_path):
    of_another_run = "sub-1/dwi/sub-1_run-1_from-MNI_to-ACPC_mode-image_xfm.h5"
    touch(tmp_path, TRACKS, transform("ses-b_"), transform(subject="11"), of_another_run)
    assert scans(tmp_path)[0].transform("MNI") is None
    for better in (
        transform("acq-mprage_ce-gad_rec-norm_run-01_", extension=".mat"),
        transform("acq-mprage_ce-gad_rec-norm_run-01_"),
        transform("acq-mprage_run-02_"),
        transform("acq-hardi_"),
        transform("ses-a_acq-mprage_"),
        transform("ses-a_run-2_"),
    ):
        path = touch(tmp_path, better)
        assert scans(tmp_path)[0].transform("MNI") == path


def test_two_transforms_with_the_same_claim_are_named(tmp_path):
    touch(tmp_path, TRACKS, transform("acq-a_"), transform("acq-b_"))
    with pytest.raises(InputError, match=r"acq-a.* and .*acq-b.* both fit"):
        scans(tmp_path)[0].transform("MNI")


@pytest.mark.parametrize("template", ["MNIInfant+3", "MNIInfant_cohort-3"])
def test_an_infants_only_template_is_found_by_any_spelling(tmp_path, template):
    path = touch(tmp_path, transform(template=template), transform(template="orig"), TRACKS)
    [scan] = scans(tmp_path)
    for word in ("MNIInfant+3", "MNIInfant", "MNIInfant:cohort-3"):
        assert scan.transform(named_template(word, [scan])) == path
    with pytest.warns(KdlWarning, match=r"are moved to MNIInfant\+3"):
        assert usual_template([scan]) == "MNIInfant+3"


def test_cohorts_are_never_mixed_and_no_other_template_is_passed_over_in_silence(tmp_path):
    touch(tmp_path, TRACKS, transform(template="MNI152NLin6Asym"))
    with pytest.warns(KdlWarning, match="not moved.*MNI152NLin6Asym"):
        assert usual_template(scans(tmp_path)) is None
    touch(tmp_path, transform(template="MNIInfant+3"), "sub-2/dwi/sub-2_streamlines.tck")
    touch(tmp_path, transform(template="MNIInfant+4", subject="2"))
    with pytest.raises(InputError, match=r"MNIInfant\+3 and MNIInfant\+4"):
        named_template("MNIInfant", scans(tmp_path))


def test_an_image_must_share_the_space_and_be_the_only_one(tmp_path):
    name = (SCAN + "space-{}_model-{}_param-fa_dwimap.{}").format
    twins = [name("MNI", "tensor", "nii.gz"), name("ACPC", "tensor", "mif")]
    tensor = touch(tmp_path, name("ACPC", "tensor", "nii.gz"), *twins, TRACKS)
    assert scans(tmp_path)[0].scalar_map("FA").path == tensor
    touch(tmp_path, name("ACPC", "dki", "nii"), name("ACPC", "dki", "nii.gz"))
    with pytest.raises(InputError, match="maps dki-fa or tensor-fa"):
        scans(tmp_path)[0].scalar_map("fa")
    assert scans(tmp_path)[0].scalar_map("tensor-fa").path == tensor


def test_a_modulated_twin_is_another_quantity(tmp_path):
    name = (SCAN + "space-ACPC_model-noddi_param-od_{}dwimap.nii.gz").format
    modulated = touch(tmp_path, name("desc-modulated_"), TRACKS)
    assert scans(tmp_path)[0].scalar_map("od") is None
    plain = touch(tmp_path, name(""), name("desc-smooth_"))
    found = map(scans(tmp_path)[0].scalar_map, ["od", "noddi-od", "od-modulated"])
    assert [image.path for image in found] == [plain, plain, modulated]


@pytest.mark.parametrize("key", ["model", "odfmodel"])
def test_the_images_of_pyafq_1_are_known_by_their_desc(tmp_path, key):
    name = "sub-1/ses-a/sub-1_{}_dwi.nii.gz".format
    touch(tmp_path, "sub-1/ses-a/sub-1_coordsys-RASMM_trkmethod-probCSD_tractography.trk")
    b0 = touch(tmp_path, *map(name, ["desc-b0", "desc-maskedb0", "space-template_desc-b0"]))
    fa = touch(tmp_path, name(f"{key}-DTI_desc-FA"), name(f"{key}-DTI_desc-MD"))
    assert scans(tmp_path)[0].scalar_map("fa").path == fa
    free_water = touch(tmp_path, name(f"{key}-FWDTI_desc-FA"))
    [scan] = scans(tmp_path)
    assert [scan.scalar_map(word).path for word in ("dti-fa", "fwdti-fa")] == [fa, free_water]
    assert [image.path for image in scan.references()] == [b0]


def test_pyafq_under_qsirecon_lies_in_the_space_of_its_folder(tmp_path):
    folder = tmp_path / "sub-1/dwi/sub-1_space-T1w_dwimap"
    names = [f"sub-1_{part}b0ref.nii.gz" for part in ("", "desc-masked_", "space-mni_")]
    b0 = touch(folder, *names, "tractography/sub-1_tractography.trk")
    own = touch(tmp_path, transform(space="T1w"), transform(space="ACPC"))
    kurtosis = touch(tmp_path, "sub-1/dwi/sub-1_space-T1w_model-dki_param-mk_dwimap.nii.gz")
    [scan] = scans(tmp_path)
    assert [image.path for image in scan.references()] == [b0]
    assert (scan.transform("MNI"), scan.scalar_map("mk").path) == (own, kurtosis)


def test_an_id_of_tractoflow_takes_only_its_own_images_and_no_transform_of_the_t1(tmp_path):
    for name in ("sub-1", "sub-1_run-2"):
        touch(tmp_path / name, f"PFT_Tracking/{name}__pft_tracking_prob_wm_seed_0.trk")
    names = ["DTI_Metrics/sub-1__fa", "FW/sub-1__fw_corr_fa", "Extract_B0/sub-1__b0_resampled"]
    fa, corrected, b0 = (touch(tmp_path / "sub-1", f"{name}.nii.gz") for name in names)
    touch(tmp_path, transform(space="T1w"))
    second_run, scan = scans(tmp_path)
    found = [*map(scan.scalar_map, ["fa", "dti-fa", "fw_corr_fa"]), *scan.references()]
    assert [image.path for image in found] == [fa, fa, corrected, b0]
    assert second_run.scalar_map("fa") is scan.transform("MNI") is None


@pytest.mark.parametrize("given", [".", "qsirecon", "qsirecon/derivatives/qsirecon-MRtrix3"])
def test_qsirecons_other_datasets_give_only_the_maps_that_are_lacking(tmp_path, given):
    steps = (root := tmp_path / "derivatives") / "qsirecon/derivatives"
    start = SCAN + "space-ACPC_"
    own = touch(steps / "qsirecon-MRtrix3", start + "param-md_dwimap.nii.gz", TRACKS)
    names = [f"{start}model-dti_param-{name}_dwimap.nii.gz" for name in ("fa", "md", "rd")]
    fa = touch(steps / "qsirecon-DIPY", *names, start + "dwiref.nii.gz")
    rd = touch(steps / "qsirecon-TORTOISE", names[2])
    touch(steps / "other", start + "param-ad_dwimap.nii.gz")
    [scan] = scans(tmp_path if given == "." else root / given)
    assert [scan.scalar_map(name).path for name in ("fa", "md")] == [fa, own]
    assert scan.scalar_map("ad") is None and scan.references() == []
    with pytest.raises(InputError, match=r"DIPY.*TORTOISE.*both fit.*--derivatives"):
        scan.scalar_map("rd")
    [scan] = scans(steps / "qsirecon-MRtrix3", steps / "qsirecon-TORTOISE")
    assert scan.scalar_map("rd").path == rd
