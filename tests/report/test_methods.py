import pytest

from kdl_nipype.options import METHODS, Learning, Output
from kdl_nipype.report.methods import methods_paragraph
from kdl_nipype.stages.cluster import cluster
from tests.synthetic import phantom, save_tck


@pytest.mark.parametrize("method", METHODS)
def test_the_paragraph_has_every_value_as_resolved(tmp_path, method):
    tracks = save_tck(tmp_path / "in.tck", phantom()[0])
    result = cluster(tracks, tmp_path / "out", Learning(n_bundles=3, method=method), Output())
    text = methods_paragraph(result.provenance, 7)
    assert f"= {result.dictionary.codebook.gamma:.4g} mm" in text and "3 bundles" in text
    assert "not recorded" not in text and "None" not in text
    page = (result.path / "report.html").read_bytes()
    assert (b"does not iterate" in page) == (method == "auto") == (b"by round" not in page)
