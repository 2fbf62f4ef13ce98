import re

import pytest

from kdl_nipype.options import METHODS, Learning, Output, Segmenting
from kdl_nipype.report.methods import methods_of
from kdl_nipype.stages.cluster import cluster
from kdl_nipype.stages.segment import segment
from tests.cables import NAMES, cable_dictionary, cables
from tests.synthetic import phantom, save_tck


def assert_fit_for_a_paper(text):
    assert not re.search(
        r"(?<!et al)\. [a-z]|\b(atoms?|landmarks?|coded?|twin|fitted model)\b", text
    )
    assert "(Kumar et al., 2018)" in text and text.endswith(".")


def test_an_atlas_is_credited_in_a_sentence_and_every_reference_has_its_year():
    result = cable_dictionary().segment(cables())
    result.provenance["parameters"]["atlas"] = "hcp1065"
    text, references = methods_of(result.provenance, result.dictionary)
    assert_fit_for_a_paper(text)
    assert "is available under the CC BY-SA 4.0 licence" in text
    assert [reference[-6:] for reference in references] == [" 2018.", " 2018.", " 2020."]


@pytest.mark.parametrize("method", METHODS)
def test_the_paragraph_has_every_value_as_resolved(tmp_path, method):
    tracks = save_tck(tmp_path / "in.tck", phantom()[0])
    result = cluster(tracks, tmp_path / "out", Learning(n_bundles=3, method=method), Output())
    text = methods_of(result.provenance, result.dictionary).text
    assert_fit_for_a_paper(text)
    assert f"= {result.dictionary.codebook.gamma:.4g} mm" in text and "3 bundles" in text
    assert "not recorded" not in text and "None" not in text
    page = (result.path / "report.html").read_bytes()
    assert (b"does not iterate" in page) == (method == "auto") == (b"by round" not in page)


@pytest.mark.parametrize("keep_outliers", [False, True])
def test_the_paragraph_and_the_page_say_how_an_atlas_was_applied(tmp_path, keep_outliers):
    cable_dictionary().save(tmp_path / "atlas.npz")
    tracks, settings = (
        save_tck(tmp_path / "in.tck", cables()),
        Segmenting(keep_outliers=keep_outliers),
    )
    result = segment(
        tracks, tmp_path / "atlas.npz", tmp_path / "out", settings, Output(), bundles=NAMES[1::2]
    )
    text = methods_of(result.provenance, result.dictionary).text
    assert_fit_for_a_paper(text)
    assert "The 4 labelled bundles" in text and "2 of them were kept" in text
    assert ("accepted a streamline by its ends" in text) != keep_outliers
    assert "not recorded" not in text and "None" not in text and "non-linear" not in text
    page = (result.path / "report.html").read_text(encoding="utf-8")
    empty = page.partition('<details id="empty"')[2].partition("</details>")[0]
    assert "fail()" in empty and NAMES[1] not in empty
