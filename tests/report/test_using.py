"""What a reader does with the pages: follows links, filters, saves figures and prints."""

import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from kdl_nipype import Study, load_result
from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import KdlWarning
from kdl_nipype.study.summary import group_summary
from tests.atlases.test_lookup import ARCUATE, CST
from tests.cables import cable_dictionary, cables, height_image, save_image
from tests.report.test_pages import names
from tests.synthetic import save_tck

pytestmark = pytest.mark.slow

TRACTS = [f"{CST}L", f"{CST}R", f"{ARCUATE}L", "Association_SuperiorLongitudinalFasciculusL_2"]
TITLES = ["Left corticospinal tract", "Right corticospinal tract", "Left arcuate fasciculus"]
TITLES += ["Left superior longitudinal fasciculus II"]
SIZES = {"sub-1": (60, 3, 40, 0), "sub-2": (60, 50, 40, 0), "é #3?&<b>%41": (60, 50, 0, 0)}
MAPS = [f"a_long_name_of_map_{n}" for n in range(6)]
A4_WIDTH = round((210 - 20) / 25.4 * 96)  # in pixels, within the margins


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, atlas = tmp_path_factory.mktemp("study"), cable_dictionary()
    named = replace(atlas, names=tuple(TRACTS), parameters=atlas.parameters | {"atlas": "hcp1065"})
    named.save(folder / "d.npz")
    words = ["--dictionary", folder / "d.npz", "--keep-outliers", "--quiet"]
    for name in MAPS:
        words += ["--map", save_image(folder / f"{name}.nii", height_image(20)[0])]
    for name, sizes in SIZES.items():
        tracks = save_tck(folder / "tracks.tck", cables(sizes))
        assert main(list(map(str, ["segment", tracks, *words, "-o", folder / name]))) == 0
    assert (
        main(["group", *(str(folder / name) for name in SIZES), "-o", str(folder / "group")]) == 0
    )
    return folder


@pytest.fixture
def subject(visit, study):
    return visit(study / "sub-1/report.html")


@pytest.fixture
def group(visit, study):
    return visit(study / "group/group_report.html")


def saved(page, button, folder):
    with page.expect_download() as download:
        button.click()
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


@pytest.mark.parametrize("made", ["by the command, and moved", "in Python, under other names"])
def test_a_subjects_row_opens_its_report_under_its_name(visit, study, tmp_path, made):
    if made.startswith("by"):
        folder, called = shutil.copytree(study, tmp_path / "moved") / "group", list(SIZES)
    else:
        called = ["Ann", "Bo & <i>Cy", "D#"]
        results = {name: study / own for name, own in zip(called, SIZES, strict=True)}
        folder = Study.from_results(results).save(tmp_path / "deep/down")
    for row, (name, sizes) in enumerate(zip(called, SIZES.values(), strict=True)):
        page = visit(folder / "group_report.html")
        with page.expect_navigation():
            page.locator("#subject-table tbody tr").nth(row).locator("td").last.click()
        assert page.inner_text("h1") == name and page.title().startswith(name)
        assert page.inner_text(".tiles b") == str(sum(sizes))


def test_a_page_is_titled_after_a_subjects_folder_or_else_its_tractogram(visit, study):
    titles = [visit(study / name / "report.html").inner_text("h1") for name in SIZES]
    assert titles == ["sub-1", "sub-2", "tracks.tck"]


def test_a_result_without_a_report_gets_no_link(visit, study, tmp_path):
    result = load_result(study / "sub-2").dictionary.segment(cables())
    page = visit(group_summary({"in memory": result}, tmp_path)["report"])
    assert not page.locator("a.report").count() and "has no report yet" in page.inner_text(
        "#subjects"
    )


def test_the_group_page_names_who_lacks_a_bundle_and_leads_to_it(group):
    assert f"{TITLES[1]} (1), {TITLES[2]} (1), {TITLES[3]} (3)" in group.inner_text("#major")
    group.click("#status-table [data-pick='1']")
    assert "Doubtful in sub-1." in group.inner_text("[data-detail]:visible")
    with group.expect_navigation():
        group.click("[data-detail]:visible a")
    assert (group.inner_text("h1"), group.inner_text("#picked-name")) == ("sub-1", TITLES[1])


def test_the_status_chart_keeps_its_names_in_view_and_is_filtered(group):
    group.add_style_tag(content=".scroll.tall { max-height: 130px }")
    box, head = group.locator("#status .scroll"), group.locator("#status-table .names")
    assert box.evaluate("box => (box.scrollTop = 99, box.scrollTop)") > 10
    assert head.bounding_box()["y"] == pytest.approx(box.bounding_box()["y"], abs=2)
    group.fill("#filter", "CST")
    assert group.locator("#status-table td:first-child:visible").all_inner_texts() == TITLES[:2]


def test_the_group_page_has_methods_and_keeps_other_programs_for_its_end(visit, study, tmp_path):
    result = load_result(study / "sub-2")
    for profiles in result.sampled.values():
        profiles.mean[0, 0] = np.nan
    with pytest.warns(KdlWarning, match="AFQ-Insight"):
        page = visit(group_summary({"one": result}, tmp_path)["report"])
    assert "AFQ" in page.inner_text("#files") and "AFQ" not in page.inner_text("header")
    assert page.inner_text("#methods blockquote").startswith("The streamlines of each scan were")


@pytest.mark.parametrize(
    ("typed", "labels"),
    [
        *[("CST", [0, 1]), ("af", [2]), ("SLF", [3]), ("ARC_left", [2]), ("Left Arcuate", [2])],
        *[("cst doubtful", [1]), ("longit", [3]), ("OR", []), ("constructor", [])],
    ],
)
def test_the_filter_knows_the_usual_names_and_enter_picks_the_first(subject, typed, labels):
    subject.fill("#filter", typed)
    subject.press("#filter", "Enter")
    assert sorted(names(subject)) == sorted(TITLES[label] for label in labels)
    assert subject.inner_text("#picked-name") == (names(subject) or TITLES)[0]


def test_the_top_names_the_missing_major_tracts_and_links_to_each_section(subject):
    assert f"Absent: {TITLES[3]}. Doubtful: {TITLES[1]}." in subject.inner_text("#major")
    targets = [link.get_attribute("href") for link in subject.locator("nav a").all()]
    sections = subject.locator("section").evaluate_all("all => all.map(({ id }) => `#${id}`)")
    assert set(targets) == {*sections, "#picked"}
    subject.click("nav [href='#sharing']")
    assert 30 < subject.locator("#sharing").bounding_box()["y"] < 60


def test_a_pair_shows_both_statuses(subject):
    rows = subject.locator("#measures tbody:visible .status").all_inner_texts()
    assert subject.inner_text("#picked-name") == TITLES[0]
    assert rows == ["found", "doubtful", "doubtful"]
    assert "The right one is doubtful: too few" in subject.inner_text("#picked")
    assert "right (doubtful)" in subject.locator("#picked figcaption:visible").first.inner_text()


def test_down_goes_on_from_a_card_and_the_address_holds_the_pick(subject):
    subject.click("#sheet .card [data-pick='1']")
    subject.keyboard.press("ArrowDown")
    picked = subject.inner_text("#picked-name")
    assert picked == names(subject)[2]
    subject.click("nav [href='#methods']")
    subject.reload()
    assert subject.inner_text("#picked-name") == picked


def test_a_slow_double_click_only_turns_the_view_back(subject):
    box = subject.locator("#brain canvas").nth(1).bounding_box()
    place = box["x"] + 0.5 * box["width"], box["y"] + box["height"] / 2  # on the arcuate
    subject.clock.install()  # so that a busy machine cannot part the clicks
    subject.clock.pause_at(2**32)
    for pauses, label in ([450, 2000], 0), ([2000], 2):
        for pause in pauses:
            subject.mouse.click(*place)
            subject.clock.run_for(pause)
        assert subject.inner_text("#picked-name") == TITLES[label]
        assert bool(subject.evaluate("scrollY")) == bool(label)
        subject.evaluate("views.brain[1].clicked = -Infinity")


def test_a_slice_gives_its_position_in_mm(subject):
    def positions():
        texts = subject.locator("#slices output").all_inner_texts()
        return [float(text.split()[2].replace("\N{MINUS SIGN}", "-")) for text in texts]

    z, y, x = positions()
    assert (x, y) == pytest.approx((-40, 0), abs=4) and 0 < z < 60
    subject.locator("#slices input").first.press("End")
    assert positions() == pytest.approx([64, y, x], abs=2)


def test_the_views_are_saved_with_their_name_and_key(subject, tmp_path):
    written = "() => { const own = CanvasRenderingContext2D.prototype.fillText; window.texts = [];"
    written += "CanvasRenderingContext2D.prototype.fillText = function (...all) {"
    subject.evaluate(written + "texts.push(all[0]); own.apply(this, all); }; }")
    subject.click("[data-label='1']")
    path = saved(subject, subject.locator("#save-views"), tmp_path)
    assert path.name == "sub-1_Right_corticospinal_tract.png"
    assert {f"{TITLES[1]} (doubtful)", "Membership 0", "Other side"} < {*subject.evaluate("texts")}
    red, green, blue = np.moveaxis(np.asarray(Image.open(path).convert("RGB")), 2, 0)
    yellow = (red > 240) & (green > 200) & (blue < 60)
    assert yellow.shape[1] == 2520 and yellow[-68:].any()  # the end of the key's ramp
    assert all(view.any() for view in np.split(yellow[68:-68], 3, axis=1))


@pytest.mark.parametrize(
    ("page", "title", "entry"),
    [("subject", "Corticospinal tract", "right (doubtful)"), ("group", TITLES[0], "median of 3")],
)
def test_a_profile_is_saved_with_its_name_and_key(request, tmp_path, page, title, entry):
    page = request.getfixturevalue(page)
    path = saved(page, page.locator("#picked .chart:visible .save").first, tmp_path)
    sheet = ElementTree.parse(path).getroot()
    texts = [text.text for text in sheet.findall(".//{*}text")]
    assert path.name.endswith(f"{title.replace(' ', '_')}_{MAPS[0]}.svg")
    assert texts[0] == title and {entry, MAPS[0], "node, from superior to inferior"} < set(texts)
    assert sheet.findall(".//{*}path[@class='line']") and float(sheet.get("height")) > 280


@pytest.fixture
def of_one_map(visit, study, tmp_path):
    result = load_result(study / "sub-1").dictionary.segment(cables())
    return visit(result.measure({"FA": study / f"{MAPS[0]}.nii"}).save(tmp_path) / "report.html")


@pytest.mark.parametrize("page", ["subject", "of_one_map", "group"])
def test_on_a4_every_table_is_whole_and_nothing_is_folded(request, page):
    page = request.getfixturevalue(page)
    page.fill("#filter", "AF")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": A4_WIDTH, "height": 1000})
    cut = "all => all.filter((one) => one.getBoundingClientRect().right > innerWidth + 1).length"
    assert page.locator("td, th, svg, canvas").evaluate_all(cut) == 0
    scrolls = "all => all.some((one) => one.scrollHeight > one.clientHeight + 1)"
    assert not page.locator(".scroll").evaluate_all(scrolls) and len(names(page)) == 4
    page.wait_for_function("!document.querySelector('details:not([open])')")
    assert not page.locator("nav:visible, .save:visible").count()
    assert page.pdf(format="A4").startswith(b"%PDF")
