import logging
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from kdl_nipype import load_study
from kdl_nipype.errors import InputError, KdlWarning
from tests.cohorts import dipped, participants, profiles, study_of, with_statuses, with_visits

QUICK = {"n_resamples": 500}
pytestmark = pytest.mark.filterwarnings("error")


def at(table, name="CST_R", node=12):
    return table[(table["name"] == name) & (table["node"] == node)].iloc[0]


def test_a_dip_is_found_where_it_is():
    people, fa = dipped()
    answer = study_of(people, FA=fa, MD=profiles(32, 1)).compare("group", adjust="age", **QUICK)
    assert list(answer.tests)[:10] == "map name node n effect ci_low ci_high t p p_fwe".split()  # noqa: SIM905
    assert len(answer.tests) == 2 * 5 * 30
    [found] = answer.findings.itertuples(index=False)
    assert found[:4] == ("FA", "CST_R", 10, 17) and found.effect == pytest.approx(-0.1, abs=0.03)
    peak = at(answer.tests, node=found.peak_node)
    assert (found.effect, found.p_fwe) == (peak["effect"], answer.tests["p_fwe"].min())
    assert f"CST_R, nodes 10 to 17: FA is {-found.effect:.3g}" in str(answer)
    assert "lower in patient than in control" in str(answer)


@pytest.mark.parametrize(
    ("test", "adjust", "formula", "title"),
    [
        ("group", ["age", "sex"], "group + age + sex", "group[T.patient]"),
        ("age", ["group:sex"], "age + group * sex", "age"),
        ("group:age", [], "group * age", "group[T.patient]:age"),
        ("group:sex", ["age"], "group * sex + age", "group[T.patient]:sex[T.m]"),
    ],
)
def test_every_kind_of_term_has_statsmodels_effect_and_error(test, adjust, formula, title):
    people, fa = dipped()
    fa[[1, 5, 20], 4, 12] = np.nan
    row = at(study_of(people, FA=fa).compare(test, adjust=adjust, **QUICK).tests)
    fit = smf.ols(f"y ~ {formula}", people.assign(y=fa[:, 4, 12])).fit(cov_type="HC2")
    np.testing.assert_allclose([row.effect, row.t], [fit.params[title], fit.tvalues[title]], 1e-5)
    assert row.n == 29
    assert row.p == pytest.approx(2 * stats.t.sf(abs(row.t), row.df), rel=1e-4)
    assert row.ci_high - row.effect == pytest.approx(
        fit.bse[title] * stats.t.isf(0.025, row.df), 1e-4
    )


def test_of_several_groups_every_pair_is_tested_and_a_node_has_its_strongest():
    people, fa = participants(12, 12, 12), profiles(36)
    fa[12:24, 4, 10:18] -= 0.04
    fa[24:, 4, 10:18] += 0.06
    study = study_of(people, FA=fa)
    answer = study.compare("group", **QUICK)
    assert len(answer.tests) == 150 and len(answer.contrasts) == 450
    row = at(answer.tests)
    assert row.contrast == "relative - patient"
    assert row.effect == pytest.approx(fa[24:, 4, 12].mean() - fa[12:24, 4, 12].mean(), 1e-5)
    assert row.p == pytest.approx(3 * stats.ttest_ind(fa[24:, 4, 12], fa[12:24, 4, 12])[1], 1e-4)
    named = study.compare("group", baseline="relative", **QUICK).contrasts["contrast"]
    assert set(named) == {"control - relative", "patient - relative"}


@pytest.mark.parametrize(
    ("groups", "baseline", "contrast"),
    [
        (("CTRL", "ALS"), None, "ALS - CTRL"),
        (("CTRL", "ALS"), "ALS", "CTRL - ALS"),
        (("arm10", "arm2"), None, "arm10 - arm2"),
        ((1, 2), 2, "1 - 2"),
        ((0.0, 1.0), None, "1 - 0"),
        ((False, True), None, "True - False"),
    ],
)
def test_the_baseline_is_named_or_a_control_or_the_first(groups, baseline, contrast):
    study = study_of(participants(8, 8, groups=groups), FA=profiles(16))
    assert set(study.compare("group", baseline=baseline, **QUICK).tests["contrast"]) == {contrast}


def test_visits_are_paired_without_a_flag_and_by_any_usual_name():
    people = with_visits(participants(12), 2)
    fa = 0.2 * profiles(24) + 5 * profiles(12, 1).repeat(2, axis=0)
    fa[1::2, 4, 10:18] += 0.03
    answer = study_of(people, FA=fa).compare("visit", baseline="1", **QUICK)
    expected = stats.ttest_rel(fa[1::2, 4, 12], fa[::2, 4, 12])
    np.testing.assert_allclose(
        at(answer.tests)[["n", "t", "p"]].astype(float), [12, *expected], 1e-5
    )
    assert answer.findings["name"].tolist() == ["CST_R"]


@pytest.mark.parametrize("in_the_name", [False, True])
def test_copies_of_a_scan_add_no_evidence(in_the_name):
    people, fa = dipped(depth=0.03)
    once, visits = study_of(people, FA=fa).compare("group", **QUICK).tests, with_visits(people, 3)
    if in_the_name:
        visits["subjectID"] += "_" + visits.pop("sessionID")
    thrice = study_of(visits, FA=fa.repeat(3, axis=0)).compare("group", **QUICK).tests
    pd.testing.assert_frame_equal(once, thrice, atol=0.003)


def test_the_answer_owes_nothing_to_the_order_of_the_rows_or_to_the_unit():
    people, fa = dipped(depth=0.04)
    study, other = study_of(people, FA=fa), study_of(people, FA=fa * 1e-9)
    other.nodes, other.subjects = other.nodes[::-1], other.subjects.sample(frac=1, random_state=0)
    tables = [one.compare("group", adjust="age", **QUICK).tests for one in (study, other)]
    first, second = (one.sort_values(["name", "node"])[["t", "p_fwe"]] for one in tables)
    np.testing.assert_allclose(first, second, rtol=1e-5)


def test_adjusting_for_the_overall_level_uncovers_a_local_effect_in_any_choice_of_bundles():
    people, fa = dipped(depth=0.06)
    study = study_of(people, FA=fa + np.random.default_rng(0).normal(0, 0.2, (32, 1, 1)))
    assert study.compare("group", **QUICK).findings.empty
    answer = study.compare("group", adjust_global=True, **QUICK)
    assert answer.findings["name"].tolist() == ["CST_R"]
    chosen = study.compare("group", adjust_global=True, bundles="CST_*", **QUICK).tests
    assert set(chosen["name"]) == {"CST_L", "CST_R"} and at(chosen).t == at(answer.tests).t


def test_only_found_bundles_count_and_an_uneven_loss_is_warned_of(caplog):
    people, fa = dipped(depth=0)
    statuses = np.full((32, 5), "found", object)
    statuses[20:30, 4], fa[20:30, 4] = "doubtful", 0.1
    statuses[0, 0] = np.nan  # as in a result of an early release
    study = with_statuses(study_of(people, FA=fa), statuses)
    with (
        caplog.at_level(logging.INFO),
        pytest.warns(KdlWarning, match="differs with 'group'.*CST_R"),
    ):
        answer = study.compare("group", **QUICK)
    assert answer.findings.empty and at(answer.tests).n == 22 and at(answer.tests, "AF_L").n == 32
    assert "(10 doubtful, 0 absent): 0.0% in control, 12.5% in patient" in caplog.text
    statuses[:10, 4] = "absent"
    with_statuses(study, statuses).compare("group", **QUICK)  # an even loss gives no warning


def test_groups_that_were_tracked_differently_are_warned_of():
    people, fa = dipped()
    counts = np.repeat([10_000, 50_000], 16)
    study = with_statuses(study_of(people, FA=fa), np.full((32, 5), "found"), counts)
    with pytest.warns(KdlWarning, match="number of streamlines .* differs with 'group'"):
        study.compare("group", **QUICK)


def test_whole_means_come_from_the_profiles_where_the_study_has_none():
    people, fa = dipped()
    fa[3, 4, :5] = np.nan
    tests = study_of(people, FA=fa).compare("group", whole=True, **QUICK).tests
    means = np.nanmean(fa, axis=2)
    np.testing.assert_allclose(tests["t"], stats.ttest_ind(means[16:], means[:16])[0], rtol=1e-5)
    assert tests["node"].isna().all()


def test_whoever_lacks_a_covariate_is_left_out_by_name(caplog):
    people, fa = dipped()
    people.loc[[2, 3, 4, 30], "age"] = np.nan
    people["site"] = np.resize([1, 2, 3], 32)
    with warnings.catch_warnings(record=True, action="always") as said, caplog.at_level("INFO"):
        answer = study_of(people, FA=fa).compare("group", adjust=["age", "sex", "site"], **QUICK)
    left_out, site = (str(one.message) for one in said)
    assert (
        left_out.endswith("no 'age': sub-02, sub-03, sub-04, sub-30") and at(answer.tests).n == 28
    )
    assert site.startswith("'site' holds only 1, 2, 3, and was taken as numbers")
    assert "age was taken as numbers" in caplog.text
    assert "sex was taken as categories: f (n = 13), m (n = 15)" in caplog.text


def test_titles_and_values_are_only_looked_up(tmp_path):
    people, fa = dipped()
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    people[code], people["dose: mg + 1"] = (
        people["group"].map({"control": code}).fillna("1/0"),
        people["age"],
    )
    answer = study_of(people, FA=fa).compare(code, adjust="dose: mg + 1", **QUICK)
    assert len(answer.findings) == 1 and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"test": "Group"}, "no column 'Group'; did you mean 'group'"),
        ({"test": "group", "adjust": "weight"}, "no column 'weight'; choose from"),
        ({"test": "odd_one"}, "only one person has odd_one 'b', and a group takes two"),
        ({"test": "group:copy"}, "nobody has group 'control' and copy 'p'"),
        ({"test": "same"}, "has the same 'same'"),
        ({"test": "group", "adjust": ["age", "copy"]}, "from 'copy', so it is the tested term in"),
        ({"test": "age", "adjust": "months"}, "from 'months', so it is the tested term in"),
        ({"test": "group", "adjust": "subjectID"}, "tested term in disguise"),
        ({"test": "group", "adjust": "group:sex"}, "holds the tested term"),
        ({"test": "spike"}, "rests on a single person"),
        (
            {"test": "group", "baseline": "sick"},
            "'sick' is no group of 'group'; choose from control",
        ),
        ({"test": "age:age"}, "names a column twice"),
        ({"test": "group", "adjust": "typed"}, "'>89' under 'typed' is no number"),
        ({"test": "group", "maps": "fa"}, "no map 'fa'; choose from FA"),
        ({"test": "group", "whole": "shape"}, "no measure 'shape'; choose from means, FA"),
        ({"test": "group", "bundles": "CST"}, "'CST' could mean CST_L, CST_R"),
        ({"test": "group", "n_resamples": 10}, "at least 19"),
    ],
)
def test_a_design_that_cannot_answer_is_refused(keywords, message):
    people, fa = dipped()
    people = people.assign(
        odd_one=["a"] * 31 + ["b"], copy=people["group"].str[0], same="x",
        months=12 * people["age"], spike=[0] * 31 + [7], typed=[*map(str, range(31)), ">89"],
    )  # fmt: skip
    with pytest.raises(InputError, match=message):
        study_of(people, FA=fa).compare(**keywords)


@pytest.mark.parametrize(("sizes", "visits"), [((2, 2), 1), ((3, 3), 1), ((2, 4), 3), ((5,), 2)])
def test_too_few_people_are_refused_however_many_scans_they_have(sizes, visits):
    people = with_visits(participants(*sizes), visits)
    with pytest.raises(InputError, match=f"{sum(sizes)} people are too few"):
        study_of(people, FA=profiles(len(people))).compare("group" if sizes[1:] else "sessionID")


def test_numbers_in_a_column_of_objects_are_numbers_and_an_empty_map_is_named():
    people, fa = dipped()
    study = study_of(people.astype({"age": object}), FA=fa, MD=fa * np.nan)
    with pytest.warns(KdlWarning, match="not tested, .*: MD"):
        assert set(study.compare("age", **QUICK).tests["contrast"]) == {"age"}


def test_row_numbers_from_pandas_are_no_map():
    people, fa = dipped()
    study = study_of(people, FA=fa)
    study.nodes["Unnamed: 0"] = range(len(study.nodes))
    assert set(study.compare("group", **QUICK).tests["map"]) == {"FA"}


def test_the_people_as_a_covariate_leave_only_the_change_within_them():
    people = with_visits(participants(20), np.resize([1, 2, 4], 20))
    fa = (
        profiles(len(people))
        + people.groupby("subjectID")["years"].transform("max").to_numpy()[:, None, None]
    )
    row = at(study_of(people, FA=fa).compare("years", adjust="subjectID", **QUICK).tests)
    fit = smf.ols("y ~ years + subjectID", people.assign(y=fa[:, 4, 12])).fit()
    assert row.effect == pytest.approx(fit.params["years"], rel=1e-5) and row.p_fwe > 0.05


def test_nodes_that_were_edited_into_repeats_are_refused():
    people, fa = dipped()
    study = study_of(people, FA=fa)
    study.nodes.loc[1, "nodeID"] = 0
    with pytest.raises(InputError, match="several rows for sub-00, AF_L, 0"):
        study.compare("group")


@pytest.mark.slow
def test_als_lowers_fa_in_the_right_corticospinal_tract(data):
    study = load_study(data / "studies" / "als")
    answer = study.compare("class", adjust=["age", "gender"], maps="fa")
    row, first = at(answer.tests, "Right Corticospinal", 35), answer.findings.iloc[0]
    assert (round(row.effect, 5), round(row.t, 3)) == (-0.07041, -5.247)
    assert first["name"] == "Right Corticospinal" and first.peak_node == 35
    assert first.first_node <= 31 and first.last_node >= 43
    assert answer.tests.dropna(subset="p_fwe")["name"].nunique() == 20


@pytest.mark.slow
def test_ms_lowers_fa_over_most_of_the_callosum_in_142_people(data):
    study = load_study(data / "studies" / "ms")
    tests = study.compare("group", adjust="sex").tests.query("name == 'cca'")
    assert tests["n"].max() == 142 and sum((tests["p_fwe"] <= 0.05) & (tests["effect"] < 0)) >= 80
    rows = (
        study.nodes.query("tractID == 'cca' and nodeID == 50")
        .merge(study.subjects)
        .dropna(subset="fa")
    )
    clusters = {"groups": pd.factorize(rows["subjectID"])[0]}
    fit = smf.ols("fa ~ group + sex", rows).fit(cov_type="cluster", cov_kwds=clusters)
    row = at(tests, "cca", 50)
    assert row.effect == pytest.approx(-fit.params["group[T.control]"], rel=1e-5)
    assert row.t == pytest.approx(-fit.tvalues["group[T.control]"], rel=0.02)
