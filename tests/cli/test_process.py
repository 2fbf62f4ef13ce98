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


@pytest.mark.parametrize(
    ("words", "absent"),
    [
        (["--help"], {"numba", "dipy", "numpy"}),
        (CLUSTER[3:], {"dipy", "sklearn", "matplotlib", "nipype"}),
    ],
)
def test_a_command_imports_only_what_it_needs(words, absent):
    done = run([sys.executable, "-X", "importtime", *KDL[1:], *words], check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "kdl_nipype" in imported and not imported & absent


def test_an_exact_kernel_beyond_the_memory_cap_is_refused():
    many_streamlines(30_000)
    done = run(
        [*CLUSTER, "--method", "ksc", "--n-bundles", "5", "--n-landmarks", "30000"],
        preexec_fn=limited(resource.RLIMIT_AS, 4 * 2**30),
    )
    assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert "GB of memory" in done.stderr and "lower --n-landmarks" in done.stderr


def test_a_disk_that_fills_leaves_the_earlier_result():
    run(CLUSTER, check=True)
    before = snapshot()
    done = run([*CLUSTER, "--n-bundles", "2"], preexec_fn=limited(resource.RLIMIT_FSIZE, 20_000))
    assert done.returncode == 2 and "cannot be written" in done.stderr
    assert snapshot() == before and sorted(map(str, Path().iterdir())) == ["in.tck", "out"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_while_writing_leaves_the_earlier_result(number):
    run(CLUSTER, check=True)
    before = snapshot()
    many_streamlines(100_000)
    with subprocess.Popen(
        CLUSTER,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not list(Path().glob(".out.partial*/new/bundles.trx")):
            time.sleep(0.01)
        process.send_signal(number)
        assert b"Traceback" not in process.communicate(timeout=300)[1]
    assert process.returncode != 0 and snapshot() == before
    if number == signal.SIGKILL:  # the next run clears what that left
        save_tck("in.tck", phantom()[0])
        run(CLUSTER, check=True)
    assert sorted(map(str, Path().iterdir())) == ["in.tck", "out"]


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
