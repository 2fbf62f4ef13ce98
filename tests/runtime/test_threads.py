import os
import threading

import pytest
from threadpoolctl import threadpool_info

from kdl_nipype.runtime import threads


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Sixteen cores, with no scheduler and an empty cgroup folder."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr("kdl_nipype.runtime.cgroups._MOUNT", tmp_path)
    for name in threads._GRANTS:
        monkeypatch.delenv(name, raising=False)
    return tmp_path


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 16),
        ({"cpu.max": "max 100000\n"}, 16),
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 16),
        ({"cpu/cpu.cfs_quota_us": "400000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 4),
    ],
)
def test_a_containers_quota_is_respected(machine, files, cores):
    (machine / "cpu").mkdir()
    for name, text in files.items():
        (machine / name).write_text(text)
    assert threads.granted_cores() == cores


@pytest.mark.parametrize("variable", ["SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"])
def test_a_schedulers_grant_is_respected(machine, monkeypatch, variable):
    monkeypatch.setenv(variable, "5")
    assert threads.granted_cores() == 5


def test_a_limit_holds_for_our_kernels_and_for_blas():
    with threads.limit_threads(1):
        assert set(threads.map_slices(lambda _: threading.get_ident(), 50, 1)) == {
            threading.get_ident()
        }
        assert {pool["num_threads"] for pool in threadpool_info()} == {1}


def test_two_threads_really_run_at_once():
    meeting = threading.Barrier(2, timeout=60)
    with threads.limit_threads(2):
        assert sorted(threads.map_slices(lambda _: meeting.wait(), 2, 1)) == [0, 1]


@pytest.mark.parametrize("count", [1, 2])
def test_a_job_alongside_is_done_or_has_raised_when_the_block_ends(count):
    done = []
    with threads.limit_threads(count):
        with threads.alongside(lambda: done.append(1)):
            pass
        assert done == [1]
        with pytest.raises(ZeroDivisionError), threads.alongside(lambda: 1 / 0):
            pass
