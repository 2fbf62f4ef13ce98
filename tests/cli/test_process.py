"""`kdl` as a process: what it imports, and what limits and signals do to it."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import kdl_nipype
from tests.synthetic import phantom, save_tck

KDL = [sys.executable, "-c", "from kdl_nipype.cli.kdl import main; raise SystemExit(main())"]
CLUSTER = [*KDL, "cluster", "in.tck", "-o", "out", "--no-report", "--quiet", "--force"]


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_tck("in.tck", phantom()[0])


def run(words, **options):
    return subprocess.run(words, capture_output=True, text=True, timeout=300, **options)


def limited(kind, amount):
    return lambda: resource.setrlimit(kind, (amount, amount))


def snapshot():
    return {path: path.read_bytes() for path in Path("out").iterdir()}


def many_streamlines(count):
    save_tck("in.tck", np.random.default_rng(0).normal(size=(count, 4, 3)).astype("f4") * 30)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "absent"),
    [
        (["--help"], {"numba", "dipy", "numpy"}),
        (
            CLUSTER[3:],
            {"dipy", "sklearn", "matplotlib", "nipype", "PIL", "scipy.ndimage", "scipy.fft"},
        ),
    ],
)
def test_a_command_imports_only_what_it_needs(words, absent):
    done = run([sys.executable, "-X", "importtime", *KDL[1:], *words], check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "kdl_nipype" in imported and not imported & absent


@pytest.mark.slow
def test_an_exact_kernel_beyond_the_memory_cap_is_refused():
    many_streamlines(30_000)
    done = run(
        [*CLUSTER, "--method", "ksc", "--n-bundles", "5", "--n-landmarks", "30000"],
        preexec_fn=limited(resource.RLIMIT_AS, 4 * 2**30),
    )
    assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert "GB of memory" in done.stderr and "lower --n-landmarks" in done.stderr


@pytest.mark.slow
def test_a_disk_that_fills_leaves_the_earlier_result(monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # Python would keep a .pyc cut short
    run(CLUSTER, check=True)
    before = snapshot()
    done = run([*CLUSTER, "--n-bundles", "2"], preexec_fn=limited(resource.RLIMIT_FSIZE, 20_000))
    assert done.returncode == 2 and "cannot be written" in done.stderr
    assert snapshot() == before and sorted(map(str, Path().iterdir())) == ["in.tck", "out"]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_signal_while_writing_leaves_the_earlier_result(number):
    run(CLUSTER, check=True)
    before = snapshot()
    many_streamlines(100_000)
    with subprocess.Popen(
        [*CLUSTER, "--method", "kkm", "--n-bundles", "2", "--n-landmarks", "100"],  # learnt at once
        stderr=subprocess.PIPE,
        preexec_fn=lambda: [
            signal.signal(one, signal.SIG_DFL) for one in (signal.SIGINT, signal.SIGHUP)
        ],
    ) as process:
        while process.poll() is None and not list(Path().glob(".out.partial*/new/bundles.trx")):
            time.sleep(0.01)
        process.send_signal(number)
        assert process.communicate(timeout=300)[1].count(b"\n") == (number != signal.SIGKILL)
    assert process.returncode != 0 and snapshot() == before
    if number == signal.SIGKILL:  # the next run clears what that left
        save_tck("in.tck", phantom()[0])
        run(CLUSTER, check=True)
    assert sorted(map(str, Path().iterdir())) == ["in.tck", "out"]


@pytest.mark.slow
def test_it_compiles_once_and_says_so_where_install_and_home_are_not_writable(tmp_path):
    # A file in the place of each cache folder stops even root from writing there.
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(
        Path(kdl_nipype.__file__).parent, tmp_path / "kdl_nipype", ignore=ignored
    )
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("NUMBA", "XDG", "MPL"))
    }
    environment = kept | {"HOME": str(tmp_path / "in.tck"), "TMPDIR": str(tmp_path)}
    first, second = (
        run([*KDL, "cluster", "in.tck", "-o", name], env=environment, check=True) for name in "ab"
    )
    assert "Compiling" in first.stderr and second.stderr == ""
    assert Path("b/report.html").exists()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere file names are always Unicode")
def test_a_name_that_the_locale_cannot_spell_still_gets_its_files():
    Path("names.csv").write_text("0,arqué\n1,arquè\n", encoding="utf-8")
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    for words in (
        "learn in.tck --n-bundles 2 --names names.csv -o named.npz",
        "segment in.tck --dictionary named.npz --split tck -o out",
        "maps out",
    ):
        done = run([*KDL, *words.split()], env=plain)
        assert done.returncode == 0, done.stderr
    assert {path.name for path in Path("out/bundles").iterdir()} == {"arqu_.tck", "arqu__2.tck"}
    assert kdl_nipype.read_tractogram("out/bundles.trx").groups.keys() == {"arqué", "arquè"}


@pytest.mark.slow
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_ends_no_work(unbuffered):
    save_tck("in.tck", [*phantom()[0], np.zeros((1, 3))])  # which is warned of before the end
    reader, writer = os.pipe()
    os.close(reader)
    options = {"stdout": writer, "env": os.environ | {"PYTHONUNBUFFERED": unbuffered}}
    loud = [word for word in CLUSTER if word != "--quiet"]
    assert subprocess.run(loud, stderr=writer, timeout=300, **options).returncode == 0
    assert len(np.load("out/labels.npy")) == 151
    for words in (["maps", "out"], ["segment", "--help"]):
        done = subprocess.run([*KDL, *words], stderr=subprocess.PIPE, timeout=300, **options)
        assert done.returncode == 0 and b"Error" not in done.stderr
    os.close(writer)


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_scores_that_cannot_be_printed_are_an_error():
    run(CLUSTER, check=True)
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*KDL, "evaluate", "out"], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 2
    assert b"standard output: cannot be written (No space" in done.stderr.splitlines()[-1]


@pytest.mark.slow
def test_both_commands_run_without_the_modules_that_windows_lacks():
    script = """
import sys
sys.modules["fcntl"] = sys.modules["resource"] = None
from kdl_nipype.cli import bids, kdl
assert kdl.main(["demo", "--quiet"]) == kdl.main(["report", "demo", "--force", "--quiet"]) == 0
words = "demo/bids study participant --participant-label 01 --use-plugin Linear --quiet"
sys.exit(bids.main(words.split()))
"""
    done = run([sys.executable, "-c", script])
    assert (done.returncode, done.stderr) == (0, "")
