"""The pages, as a browser shows them."""

from dataclasses import replace

import numpy as np
import pytest

from kdl_nipype.dictionary.archive import write_archive
from kdl_nipype.options import Learning, Output, Pooling, Profiling, Segmenting
from kdl_nipype.results.measuring import Measuring
from kdl_nipype.stages.group import group_summary
from kdl_nipype.stages.learn import learn
from kdl_nipype.stages.profile import profile
from kdl_nipype.stages.segment import segment
from tests.cables import NAMES, cables, save_image, segmented

pytestmark = pytest.mark.slow

# The mean place, from 0 to 1, of those pixels of a canvas whose red, green and blue pass a test.
PLACE = """async (canvas) => {
  await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
  const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let x = 0, y = 0, n = 0;
  for (let i = 0; i < width * height; i++) {
    const r = data[4 * i], g = data[4 * i + 1], b = data[4 * i + 2];
    if (%s) [x, y, n] = [x + i %% width, y + i / width, n + 1];
  }
  return n ? [x / n / width, y / n / height] : null;
}"""  # noqa: E501
YELLOW = PLACE % "r > 240 && b < 60"  # full membership
PINK, SKY = PLACE % "r > 200 && g < 130 && b > 170", PLACE % "r < 100 && b > 220"
ORANGE = PLACE % "r > 220 && b < 20"
BRIGHT = PLACE % "r > 170 && b > 170 && Math.abs(r - b) < 8 && Math.abs(r - g) < 8"


def names(page):
    return page.locator("#bundle-table td.text:visible").all_inner_texts()


def yellow(page):
    return page.locator("[data-picture=membership] canvas").first.evaluate(YELLOW)


def test_names_and_warnings_are_shown_as_text(visit, out):
    page = visit(out / "report.html")
    assert names(page) == NAMES and page.inner_text("#picked-name") == NAMES[0]
    assert "1 of 61 streamlines have one point" in page.inner_text("#warnings")
    assert "The map <i>z was" in page.inner_text("#methods")
    chart = page.locator("[data-detail]:visible svg")
    assert chart.get_attribute("aria-label") == "<i>z by node, from superior to inferior"


def test_sorting_is_numeric_and_keeps_missing_values_last(visit, out):
    page = visit(out / "report.html")
    page.click("#bundle-table th:has-text('Streamlines')")
    assert names(page) == NAMES[::-1]
    for order in ([2, 1, 0, 3], [0, 1, 2, 3]):
        page.click("#bundle-table th:has-text('Volume')")
        assert names(page) == [NAMES[label] for label in order]


def test_picking_draws_each_bundle_on_its_own_side(visit, out):
    page = visit(out / "report.html")
    page.uncheck("#nodes")  # whose discs would cover a bundle that is seen from its end
    assert yellow(page)[0] < 0.3  # left, seen from above
    page.click("[data-label='1']")
    assert yellow(page)[0] > 0.7
    page.keyboard.press("ArrowDown")
    assert yellow(page)[1] < 0.3  # anterior
    page.check("#zoom")
    assert yellow(page) == pytest.approx([0.5, 0.5], abs=0.15)
    page.click("text=Next")
    assert yellow(page) is None and "is empty" in page.inner_text("[data-detail]:visible")


def test_a_view_turns_and_a_streamline_picks_its_bundle(visit, out):
    page = visit(out / "report.html")
    page.uncheck("#nodes")
    page.click("[data-label='1']")
    x, y = yellow(page)
    canvas = page.locator("[data-picture=membership] canvas").first
    canvas.drag_to(canvas, source_position={"x": 30, "y": 99}, target_position={"x": 380, "y": 99})
    assert yellow(page)[0] < 0.3
    canvas.dblclick()
    assert yellow(page) == [x, y]
    behind = page.locator("#brain canvas").nth(1)
    box = behind.bounding_box()
    behind.click(position={"x": box["width"] * 0.14, "y": box["height"] / 2})
    page.wait_for_selector("[data-label='0'].picked")


def test_the_group_page_flags_the_odd_subject(visit, tmp_path):
    sizes = {f"sub-{n}": (30 + n, 20, 10, 0) for n in range(4)} | {"<u>odd": (2, 20, 40, 0)}
    results, image = {}, save_image(tmp_path / "z.nii")
    for seed, (name, counts) in enumerate(sizes.items()):
        results[name] = segmented(tmp_path / str(seed), cables(counts, seed))
        profile(results[name], [image], Profiling())
    page = visit(group_summary(results, tmp_path / "group")["report"])
    assert page.locator("#flags b").all_inner_texts() == ["<u>odd"] and names(page) == NAMES
    page.click("[data-label='2']")
    assert page.locator("[data-detail='2'] svg:visible").count() == 2
    page.click("text=Next")
    assert "no values" in page.inner_text("[data-detail]:visible")


def test_the_slices_lie_where_the_map_does_and_follow_their_sliders(visit, tmp_path):
    x, y, z = np.indices((31, 31, 22))  # x runs to the left
    corner = 1 + 9.0 * ((x < 12) & (y > 18) & (z < 10)) + np.random.default_rng(0).random(x.shape)
    out = segmented(tmp_path, cables((30,) * 4), report=True)
    profile(out, [save_image(tmp_path / "corner.nii", corner)], Profiling())
    page = visit(out / "report.html")
    page.uncheck("#nodes")
    above = page.locator("[data-picture=membership] canvas").first
    slider = page.locator("#slices input").first
    slider.press("Home")
    right, down = above.evaluate(BRIGHT)
    assert right > 0.6 and down < 0.4  # right and anterior
    slider.press("End")
    assert above.evaluate(BRIGHT) is None


def test_left_and_right_are_shown_together(visit, out):
    page = visit(out / "report.html")
    rows = page.locator("#measures tbody:visible tr").all_inner_texts()
    assert [row.split()[:2] for row in rows] == [
        ["Left", "30"],
        ["Right", "20"],
        ["Laterality", "+0.200"],
    ]
    assert page.locator("[data-detail]:visible svg path.line").count() == 2
    assert page.locator("[data-picture=membership] canvas").first.evaluate(PINK)[0] > 0.7


def test_the_sheet_has_each_bundle_beside_the_dictionarys_with_its_status(visit, out):
    page = visit(out / "report.html")
    for label, status in enumerate(["found"] * 3 + ["absent"]):
        card = page.locator(f"#sheet [data-pick='{label}']:has(canvas)")
        subject, atlas = card.locator("canvas").all()
        assert status in card.inner_text() and atlas.evaluate(SKY)
        assert bool(subject.evaluate(ORANGE)) == (status == "found")
    card.click()
    assert page.inner_text("#picked-name") == NAMES[3]


def test_a_named_atlas_has_plain_names_a_filter_and_a_page_under_8_mb(visit, data, tmp_path):
    atlas, dictionary = data / "ICBM152_adult.tt.gz", tmp_path / "d.npz"
    settings = Pooling(use_labels=True), Learning(n_landmarks=2000)
    learnt = learn([atlas], tmp_path / "unnamed.npz", *settings)
    write_archive(replace(learnt, parameters=learnt.parameters | {"atlas": "hcp1065"}), dictionary)
    asked = Measuring([data / "qa.nii.gz"] * 8, list("abcdefgh"))
    out = segment(atlas, dictionary, tmp_path / "out", Segmenting(), Output(), measuring=asked).path
    page = visit(out / "report.html")
    assert (out / "report.html").stat().st_size < 8e6 and len(set(names(page))) == 106
    brain = page.locator("#brain canvas").first.bounding_box()
    assert brain["y"] + brain["height"] < page.viewport_size["height"]
    assert not any("_" in name for name in names(page))
    page.fill("#filter", "left anterior thalamic")
    assert names(page) == ["Left anterior thalamic radiation"]
    assert page.locator(".family:visible").count() == 1
    page.click("text=Next")
    assert "ThalamicRadiationL_Anterior" in page.inner_text("[data-detail]:visible")
    link = page.locator("#sharing .link").first
    link.click()
    assert page.inner_text("#picked-name") == link.inner_text() and yellow(page)
