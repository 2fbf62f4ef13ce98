"""The answers as files, pages and figures, from the commands, Nipype and Python alike."""

import json
import shutil
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from kdl_nipype import Study, load_study, plotting
from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import InputError
from kdl_nipype.interfaces import CompareGroups, FindDeviations
from kdl_nipype.io.text.frames import read_frame
from tests.cables import NAMES, PLACES, cable_dictionary, cables, height_image
from tests.cohorts import dipped, participants, study_of
from tests.report.conftest import browser, visit  # noqa: F401

GROUPS = "_$x^$ <i>", "=SUM(1)</script>"


def files(folder):
    paths = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    people, fa = dipped(20, 12)
    return study_of(people, FA=fa).save(tmp_path / "study")


@pytest.fixture(scope="module")
def gathered():
    """Segmented scans, under names that look like code. The second group has a dip in cable 0."""
    people, results = participants(8, 6, groups=GROUPS), {}
    dictionary, (heights, affine) = cable_dictionary(), height_image()
    for number, name in enumerate(people["subjectID"]):
        fa = np.random.default_rng(number).normal(0.5, 0.02, heights.shape)
        fa[20:] -= 0.2 * (number >= 8) * (np.abs(heights[20:] - 30) < 10)
        result = dictionary.segment(
            cables((30, 20, 10, 10 * (number != 13)), number), keep_outliers=True
        )
        results[name] = result.measure({"FA": nib.Nifti1Image(fa, affine)}, n_nodes=20)
    assert PLACES[0] == (-40, 0)  # which is where the image's first index is 25
    return Study.from_results(results, people)


@pytest.mark.parametrize(
    ("words", "interface", "keywords"),
    [
        ("compare --test group --seed 3", CompareGroups, {"test": "group", "seed": 3}),
        ("compare --test age --whole", CompareGroups, {"test": "age", "whole": True}),
        ("deviations --controls group=control", FindDeviations, {"controls": "group=control"}),
    ],
)
def test_the_command_nipype_and_python_write_the_same(folder, words, interface, keywords):
    command, *flags = words.split()
    assert main([command, "study", "-o", "command", "--adjust", "sex", *flags]) == 0
    getattr(load_study("study"), command)(adjust="sex", num_threads=1, **keywords).save("python")
    outputs = interface(in_file=folder, adjust="sex", out_dir="nipype", **keywords).run().outputs
    made = [files(folder.with_name(name)) for name in ("command", "python", "nipype")]
    assert made[0] == made[1] == made[2] and outputs.report.endswith("report.html")
    assert len(outputs.figures) == len(json.loads(made[0]["provenance.json"])["figures"])


def test_the_files_hold_the_tables_and_the_command_prints_the_findings(folder, capsys):
    assert main(["compare", "study", "--test", "group", "-o", "out"]) == 0
    out, err = capsys.readouterr()
    assert out.startswith("CST_R, nodes 10 to 17") and "group was taken as categories" in err
    answer = load_study(folder).compare("group")
    for name, table in {"tests": answer.tests, "findings": answer.findings}.items():
        read = read_frame(f"out/{name}.tsv", [])
        pd.testing.assert_frame_equal(read, table, check_dtype=False, check_exact=True)


def test_an_error_names_the_study_and_leaves_nothing(folder, capsys):
    assert main(["compare", "study", "--test", "grup", "-o", "out"]) == 2
    assert "study: the participants have no column 'grup'" in capsys.readouterr().err
    assert [path.name for path in folder.parent.iterdir()] == ["study"]


def test_only_an_answer_is_replaced_only_by_force_and_the_users_files_stay(folder):
    study, out = load_study(folder), folder.with_name("out")
    study.compare("group").save(out)
    (out / "figures" / "mine.svg").write_text("mine")
    nothing = study.compare("age")
    with pytest.raises(InputError, match="holds an answer already; replace it with force=True"):
        nothing.save(out)
    nothing.save(out, force=True)
    kept = {"findings.tsv", "tests.tsv", "report.html", "provenance.json", "figures/mine.svg"}
    assert set(files(out)) == kept and b"There are no findings" in files(out)["report.html"]
    (out / "provenance.json").write_text('{"command": "segment"}')
    with pytest.raises(InputError, match="but no answer of kdl"):
        nothing.save(out, force=True)


@pytest.mark.slow
def test_whole_bundles_are_tested_on_the_studys_own_means_shapes_and_laterality(gathered):
    tests = gathered.compare("group", whole=True, n_resamples=500).tests.set_index(["map", "name"])
    in_first = gathered.subjects.set_index("subjectID")["group"] == GROUPS[0]
    indices = gathered.laterality.query("measure == 'FA'")
    for key, rows, title in (
        (("FA", NAMES[0]), gathered.means.query("label == 0"), "mean"),
        (("volume_mm3", NAMES[1]), gathered.bundles.query("label == 1"), "volume_mm3"),
        (("laterality_FA", indices["left"].iloc[0]), indices, "index"),
    ):
        means = rows.groupby(rows["subject"].map(in_first))[title].mean()
        assert tests.loc[key, "effect"] == pytest.approx(means[True] - means[False], rel=1e-5)
    assert not any("n_streamlines" in name for name, _ in tests.index)
    chosen = gathered.compare("group", whole=["laterality"], n_resamples=500).tests
    assert set(chosen["map"]) == {"laterality_FA", "laterality_volume_mm3"}


@pytest.mark.slow
def test_a_study_without_maps_still_shows_a_missing_bundle(gathered, tmp_path):
    shutil.copy(gathered.save(tmp_path / "all") / "group_bundles.tsv", tmp_path)
    study = load_study(tmp_path)
    with pytest.warns(match="with 8 controls"):
        answer = study.deviations({"subjectID": gathered.subjects["subjectID"][:8]})
    assert answer.bundles.query("p <= 0.05")[["subjectID", "name"]].values.tolist() == [
        ["sub-13", NAMES[3]]
    ]
    answer.save(tmp_path / "out")
    with pytest.raises(InputError, match="no map to test"):
        study.compare("subjectID")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:with 8 controls", "ignore:.* to compare with")
@pytest.mark.parametrize("whole", [False, True])
def test_the_pages_open_with_the_findings_and_keep_the_users_text(gathered, visit, tmp_path, whole):  # noqa: F811
    comparison = gathered.compare("group", baseline=GROUPS[0], whole=whole, n_resamples=2000)
    deviations = gathered.deviations({"group": GROUPS[0]}, whole=whole)
    for name, answer in {"comparison": comparison, "deviations": deviations}.items():
        page = visit(answer.save(tmp_path / name) / "report.html")
        assert answer.sentences[0] in page.inner_text("#findings")
        assert (
            "least squares" in page.inner_text("#methods")
            and not page.locator("b:text('$x^$')").count()
        )
        figures = sorted((tmp_path / name / "figures").iterdir())
        assert len(figures) == page.locator(".plate svg").count() > 1
        texts = ["".join(ElementTree.parse(path).getroot().itertext()) for path in figures]
        assert any(NAMES[0] in text for text in texts) and any("brain" in f.name for f in figures)
        assert bool(page.locator("path.span").count()) != whole
    assert "for research" in page.inner_text("#limits")
    assert f"lower in group {GROUPS[1]} than in group {GROUPS[0]}" in str(comparison)
    for figure in (
        plotting.plot_comparison(comparison, NAMES[0], "FA"),
        plotting.plot_effects(comparison),
        plotting.plot_deviation(deviations, "sub-09", NAMES[0]),
        plotting.plot_effects(deviations, scan="sub-13"),
    ):
        figure.savefig(tmp_path / "figure.png", dpi=30)  # it would fail on a $ taken for maths


@pytest.mark.slow
def test_the_figures_show_the_numbers_and_the_brain_the_right_place(gathered):
    answer = gathered.compare("group", baseline=GROUPS[0], n_resamples=2000)
    profiles, effect = plotting.plot_comparison(answer, NAMES[0]).axes
    np.testing.assert_allclose(effect.lines[-1].get_ydata(), answer.tests["effect"][:20])
    assert profiles.get_legend().get_texts()[1].get_text() == f"{GROUPS[0]} (n = 8)"
    from_behind = plotting.plot_effects(answer).axes[1].collections[0]
    strokes = zip(from_behind.get_segments(), from_behind.get_linewidths(), strict=True)
    painted = np.concatenate([points for points, width in strokes if width > 4])
    np.testing.assert_allclose(painted.mean(axis=0), [-40, 0], atol=4)  # the middle of the left one
    with pytest.raises(InputError, match="no bundle 'nothing'"):
        plotting.plot_comparison(answer, "nothing")
    with pytest.raises(InputError, match=r"pass what study\.deviations gives"):
        plotting.plot_deviation(answer, "sub-09", NAMES[0])
