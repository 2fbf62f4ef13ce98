import numpy as np
import pytest

from kdl_nipype import load_study
from kdl_nipype.errors import InputError, KdlWarning
from tests.cohorts import participants, profiles, study_of, with_statuses, with_visits

CONTROLS = {"group": "control"}
pytestmark = pytest.mark.filterwarnings("error")


def lesioned(n_controls=30):
    """The first of three patients has a lesion at nodes 10 to 17 of CST_R."""
    people, fa = participants(n_controls, 3), profiles(n_controls + 3)
    people.loc[n_controls:, "age"] = people["age"][:n_controls].median()
    fa[n_controls, 4, 10:18] *= 0.6
    return people, fa


def test_a_lesion_is_placed_and_sized():
    people, fa = lesioned()
    answer = study_of(people, FA=fa).deviations(CONTROLS)
    titles = ["subjectID", "map", "name", "z", "first_node", "last_node", "p", "p_fwe"]
    assert list(answer.bundles)[:8] == titles and len(answer.bundles) == 3 * 5
    [row] = answer.bundles.query("p_fwe <= 0.05").itertuples()
    assert (row.subjectID, row.name, row.p, row.p_fwe) == (
        "sub-30", "CST_R", pytest.approx(1 / 151), pytest.approx(1 / 31),
    )  # fmt: skip
    assert 8 <= row.first_node <= 10 and 17 <= row.last_node <= 19
    usual, own = fa[:30, 4, row.peak_node], fa[30, 4, row.peak_node]
    z = (own - usual.mean()) / (usual.std(ddof=1) * (1 + 1 / 30) ** 0.5)
    np.testing.assert_allclose([row.z, row.value, row.expected], [z, own, usual.mean()], 1e-5)


def test_a_scans_rows_do_not_depend_on_the_other_patients():
    people, fa = lesioned()
    keywords = {"adjust": ["age", "sex"], "adjust_global": True}
    alone = study_of(people[:31], FA=fa[:31]).deviations(CONTROLS, **keywords).bundles
    fa[31:] = 0
    together = study_of(people, FA=fa).deviations(CONTROLS, **keywords).bundles[:5]
    np.testing.assert_allclose(alone[["z", "p", "p_fwe"]], together[["z", "p", "p_fwe"]], 1e-5)


def test_age_and_the_overall_level_are_allowed_for():
    people, fa = lesioned()
    for added, keywords in (
        (0.02 * people["age"].to_numpy(), {"adjust": "age"}),
        (np.resize([0, 0.3, 0.6, 0.1], 33), {"adjust_global": True}),
    ):
        study = study_of(people, FA=fa + added[:, None, None])
        assert study.deviations(CONTROLS).bundles["p"][4] > 0.05
        assert study.deviations(CONTROLS, **keywords).bundles["p"][4] < 0.02


def test_a_missing_bundle_is_a_finding_only_if_nearly_all_controls_have_it():
    people, fa = lesioned()
    statuses = np.full((33, 5), "found", object)
    statuses[:9, 1], statuses[31, :3] = "absent", ["doubtful", "absent", "absent"]
    fa[31] = np.nan
    with pytest.warns(KdlWarning, match="sub-31: no FA to compare"):
        answer = with_statuses(study_of(people, FA=fa), statuses).deviations(CONTROLS)
    rows = answer.bundles.query("subjectID == 'sub-31'")
    assert (rows["p"] <= 0.05).tolist() == [True, False, True, False, False]
    assert rows["z"].isna().all() and rows["found_in_controls"].tolist() == [1, 0.7, 1, 1, 1]
    assert answer.sentences[1].startswith("sub-31 lacks 2 bundles that nearly all controls have")


def test_without_statuses_a_bundle_without_values_is_missing():
    people, fa = lesioned()
    fa[32, 2] = np.nan
    row = study_of(people, FA=fa).deviations(CONTROLS).bundles.iloc[12]
    assert (row["name"], row.status) == ("CC", "absent") and row.p < 0.05


def test_each_visit_of_a_patient_has_its_rows():
    people = with_visits(participants(20, 2), 2)
    rows = study_of(people, FA=profiles(44)).deviations("group=control", whole=True).bundles
    assert list(rows)[:3] == ["subjectID", "sessionID", "map"] and len(rows) == 4 * 5
    assert rows["first_node"].isna().all() and rows["z"].notna().all()


def test_few_controls_an_unseen_site_and_an_unseen_age_are_warned_of():
    people, fa = lesioned(9)
    people["site"], people.loc[9, "age"] = ["a"] * 11 + ["b"], 95
    with pytest.warns(KdlWarning) as said:
        rows = study_of(people, FA=fa).deviations(CONTROLS, adjust=["site", "age"]).bundles
    site, age, few = (str(one.message) for one in said)
    assert site == "left out, with a 'site' that no control has: sub-11"
    assert age.startswith("sub-09: 'age' lies outside") and "no p_fwe can be under 0.1," in few
    assert rows["p_fwe"].min() >= 0.1 and set(rows["subjectID"]) == {"sub-09", "sub-10"}


@pytest.mark.parametrize(
    ("controls", "adjust", "message"),
    [
        ({"grp": "control"}, [], "no column 'grp'"),
        ({"group": "HC"}, [], "no scan has 'HC' under 'group'; choose from control, patient"),
        ("group", [], "takes COLUMN=VALUE"),
        ({}, [], "is empty"),
        ({"group": ["control", "patient"]}, [], "every usable scan is a control"),
        ({"group": "patient"}, [], "3 controls are too few"),
        (CONTROLS, ["group"], "the group in disguise"),
    ],
)
def test_controls_that_cannot_serve_are_refused(controls, adjust, message):
    people, fa = lesioned()
    with pytest.raises(InputError, match=message):
        study_of(people, FA=fa).deviations(controls, adjust=adjust)


def test_controls_may_be_chosen_by_numbers_and_by_several_columns():
    people, fa = lesioned(40)
    people["a=b"] = 1.0 * (people["group"] == "patient")
    rows = study_of(people, FA=fa).deviations(["a=b=0", "sex=f"]).bundles
    assert rows["subjectID"].nunique() == 23


@pytest.mark.slow
def test_healthy_people_are_seldom_flagged_and_lesions_mostly_in_real_profiles(data):
    from benchmarks.deviations import flagged
    from benchmarks.studies import pool

    for source in pool("als"), pool("ms", "control"):
        shares = [flagged(source, 30, seed, adjust_global=True) for seed in range(8)]
        healthy, _, lesions, _ = np.mean(shares, axis=0)
        assert healthy <= 0.08 and lesions >= 0.8


@pytest.mark.slow
def test_als_is_hardly_to_be_seen_in_one_patient(data):
    rows = load_study(data / "studies" / "als").deviations({"class": "CTRL"}, maps="fa").bundles
    assert np.mean(rows["p"] <= 0.05) < 0.1
    assert rows["z"].notna().sum() > 450 and (rows["p_fwe"] <= 0.05).sum() <= 4


@pytest.mark.slow
def test_lesion_stands_out_by_its_left_hemisphere(data):
    from benchmarks.deviations import each_against_the_others

    rows = each_against_the_others()
    missing = rows[(rows["p"] <= 0.05) & rows["z"].isna()]
    left = missing.query("side == 'left'")["subjectID"].value_counts()
    assert left["lesion"] >= 6 and left["lesion"] >= 1.5 * left.drop("lesion").max()
    assert set(missing.query("subjectID == 'lesion'")["side"]) == {"left"}
