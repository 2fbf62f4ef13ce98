"""The caller's warning filters are obeyed, and a message speaks the caller's language."""

import json
import warnings

import numpy as np
import pytest

from kdl_nipype import KernelBundles
from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import IN_COMMAND, InputError, KdlWarning, recording, warn
from kdl_nipype.interfaces import ClusterBundles
from kdl_nipype.options import Learning, Output
from kdl_nipype.runtime.threads import limit_threads, map_slices
from kdl_nipype.stages.cluster import cluster
from tests.synthetic import phantom, save_tck

FLAWED = [*phantom()[0], np.zeros((1, 3), np.float32)]


@pytest.fixture(autouse=True)
def flawed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_tck("in.tck", FLAWED)


def run():
    return cluster("in.tck", "out", Learning(n_bundles=3), Output(no_report=True))


@pytest.mark.slow
def test_an_ignored_warning_is_not_shown_and_still_recorded(tmp_path):
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("ignore", KdlWarning)
        run()
        outputs = ClusterBundles(in_file="in.tck", n_bundles=3, no_report=True).run().outputs
    [recorded] = json.loads((tmp_path / "out/provenance.json").read_text())["warnings"]
    assert not shown and "one point" in recorded and outputs.warnings == [recorded]


@pytest.mark.slow
def test_a_warning_that_is_made_an_error_stops_the_work_and_leaves_nothing(tmp_path, capsys):
    with warnings.catch_warnings(action="error", category=KdlWarning):
        with pytest.raises(KdlWarning, match="one point"):
            run()
        with pytest.raises(KdlWarning, match="one point"):
            ClusterBundles(in_file="in.tck", n_bundles=3).run()
        assert main(["cluster", "in.tck", "-o", "out", "--quiet"]) == 2
    assert capsys.readouterr().err.startswith("kdl: error: 1 of 151 streamlines")
    assert [path.name for path in tmp_path.iterdir()] == ["in.tck"]


def test_a_warning_is_charged_to_the_callers_line():
    with pytest.warns(KdlWarning) as caught:
        KernelBundles(3).cluster(FLAWED)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_warning_from_a_thread_is_recorded_once():
    with pytest.warns(KdlWarning), limit_threads(2), recording() as said:
        map_slices(lambda rows: warn(f"of {rows.start}"), 2, 1)
        warn("of 0")
    assert sorted(said) == ["of 0", "of 1"]


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("replace it with --force, or not", "replace it with force=True, or not"),
        ("give --n-nodes 50, or a --map-name", "give n_nodes=50, or a map_names"),
        ("settle it with --coordinates lps", 'settle it with coordinates="lps"'),
        ("one's 'a --force b' needs --names", "one's 'a --force b' needs names"),
        ("/data/--force/a --by.tck: run kdl learn --use-labels", None),
    ],
)
def test_python_is_told_keywords_and_a_command_flags(flags, keywords, monkeypatch):
    assert str(InputError(flags)) == (keywords or flags)
    monkeypatch.setenv(IN_COMMAND, "1")
    assert str(InputError(flags)) == flags
