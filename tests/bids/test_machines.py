"""`kdl-bids` on a machine that is shared, full or killed."""

import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from kdl_nipype.stages.demo import write_example_dataset
from tests.bids.conftest import published

pytestmark = pytest.mark.slow

COMMAND = [Path(sys.executable).with_name("kdl-bids"), "bids", "out", "participant"]
COMMAND += ["--n-bundles", "3", "--no-report", "--quiet"]


@pytest.fixture(autouse=True)
def subjects(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_example_dataset(tmp_path / "bids")


@pytest.mark.parametrize(
    ("plugin", "size"), [("Linear", 400), ("MultiProc", 400), ("MultiProc", 20_000)]
)
def test_a_full_disk_is_one_line_and_the_next_run_is_whole(run, plugin, size):
    done = subprocess.run(
        [*COMMAND, "--use-plugin", plugin],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},  # Python would keep a .pyc cut short
        capture_output=True,
        text=True,
        timeout=300,
    )
    [line] = done.stderr.splitlines()
    assert done.returncode == 2 and "cannot be written (File too large)" in line
    run(*COMMAND[3:], "--use-plugin", "Linear")
    assert len(published("*.trx")) == 5


@pytest.fixture
def stuck():
    """A tractogram whose reading blocks, so that a job is certain to be at work."""
    Path("bids/sub-00/dwi").mkdir(parents=True)
    os.mkfifo(path := Path("bids/sub-00/dwi/sub-00_tractogram.tck"))
    return path


def is_alive(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("plugin", ["MultiProc", "LegacyMultiProc"])
def test_the_workers_end_with_a_killed_run_and_leave_no_lock(run, stuck, plugin):
    with subprocess.Popen([*COMMAND, "--nprocs", "2", "--use-plugin", plugin]) as process:
        with stuck.open("wb"):
            workers = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
            process.kill()
            deadline = time.monotonic() + 15
            while any(map(is_alive, workers)) and time.monotonic() < deadline:
                time.sleep(0.05)
            assert len(workers) == 2 and not any(map(is_alive, workers))
        stuck.unlink()
    run(*COMMAND[3:], "--use-plugin", "Linear")
    assert len(published("*.trx")) == 5


@pytest.mark.parametrize("plugin", ["Linear", "MultiProc"])
def test_a_schedulers_signal_stops_the_run_and_not_only_one_subject(stuck, plugin):
    command = [*COMMAND, "--nprocs", "1", "--use-plugin", plugin]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process, stuck.open("wb"):
        process.terminate()
        assert process.communicate(timeout=300)[1] == b"kdl-bids: stopped by SIGTERM\n"
    assert process.returncode == 128 + signal.SIGTERM and not published("*.trx")


def test_runs_with_one_output_share_it_whether_their_subjects_differ_or_not():
    labels = [["01", "02"], ["02", "01"], ["02", "03"], ["04", "05"]]
    runs = [
        subprocess.Popen([*COMMAND, "--force", "--participant-label", *own], stderr=subprocess.PIPE)
        for own in labels
    ]
    said = b"".join(one.communicate(timeout=300)[1] for one in runs)
    assert [one.returncode for one in runs] == [0] * 4, said
    assert len(published("*.trx")) == 5 and not list(Path("out").rglob(".kdl-*"))
