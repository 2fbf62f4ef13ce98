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


@pytest.mark.parametrize("count", [1, 2])
def test_a_job_alongside_runs_once_and_gives_its_result(count):
    calls = []
    with threads.limit_threads(count), threads.alongside(lambda: calls.append(1) or 7) as outcome:
        assert outcome() == outcome() == 7
    assert calls == [1]


def test_a_job_alongside_really_runs_during_the_block_and_does_not_outlive_it():
    meeting, before = threading.Barrier(2, timeout=60), set(threading.enumerate())
    with pytest.raises(KeyError), threads.limit_threads(2), threads.alongside(meeting.wait):
        meeting.wait()
        raise KeyError
    assert set(threading.enumerate()) <= before


def test_the_error_is_that_of_the_first_slice_to_fail_even_if_a_later_one_fails_sooner():
    later_has_failed, begun = threading.Event(), []

    def work(rows):
        begun.append(rows.start)
        if rows.start:
            later_has_failed.set()
        assert later_has_failed.wait(60)
        raise ValueError(f"slice {rows.start}")

    with threads.limit_threads(2), pytest.raises(ValueError, match="slice 0"):
        threads.map_slices(work, 100, 1)
    assert sorted(begun) == [0, 1]


@pytest.mark.parametrize(("count", "n_jobs", "share"), [(8, 2, 4), (8, 3, 2), (2, 5, 1), (3, 1, 3)])
def test_jobs_share_out_the_threads(count, n_jobs, share):
    with threads.limit_threads(count):
        assert threads.together(*[threads.thread_count] * n_jobs) == [share] * n_jobs
        assert threads.thread_count() == count


@pytest.mark.parametrize("count", [1, 2])
def test_reading_ahead_keeps_the_order_and_raises_where_the_reader_does(count):
    seen = []
    with threads.limit_threads(count), pytest.raises(ZeroDivisionError):
        seen.extend(threads.read_ahead(6 // n for n in (3, 2, 1, 0, 6)))
    assert seen == [2, 3, 6]
