import errno
import logging
import multiprocessing
import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from kdl_nipype.runtime import locks
from kdl_nipype.runtime.locks import locked

FORK = multiprocessing.get_context("fork")


def count(folder, times=25):
    for _ in range(times):
        with locked(folder):
            number = int((folder / "count").read_text())
            time.sleep(0.001)
            (folder / "count").write_text(str(number + 1))


@pytest.mark.slow
@pytest.mark.parametrize("native", [True, False])
def test_processes_and_threads_take_turns_and_leave_nothing(tmp_path, monkeypatch, native):
    def refuse(*_, **__):
        raise OSError(errno.ENOSYS, "this file system has no locks")

    if not native:
        monkeypatch.setattr(locks, "lock_descriptor", refuse)
    (tmp_path / "count").write_text("0")
    processes = [FORK.Process(target=count, args=[tmp_path]) for _ in range(3)]
    for process in processes:
        process.start()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(count, [tmp_path] * 2))
    for process in processes:
        process.join(300)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"count": "125"}


def test_a_killed_holder_frees_the_folder_and_a_waiter_says_why_it_waits(tmp_path, caplog):
    def hold():
        with locked(tmp_path):
            taken.set()
            time.sleep(300)

    def take():
        with locked(tmp_path) as mine, locked(tmp_path) as again:
            return mine and again

    caplog.set_level(logging.INFO)
    taken = FORK.Event()
    (holder := FORK.Process(target=hold)).start()
    assert taken.wait(300)
    with locked(tmp_path, "another-part") as other, ThreadPoolExecutor(1) as pool:
        waiter = pool.submit(take)
        while not (caplog.text or waiter.done()):
            time.sleep(0.01)
        waited = not waiter.done()
        holder.kill()
        assert other and waited and waiter.result(300)
    assert "Waiting for another command" in caplog.text and not list(tmp_path.iterdir())


def test_every_user_can_open_the_lock_and_a_link_is_not_followed(tmp_path):
    (tmp_path / ".kdl-lock").symlink_to("elsewhere")
    usual = os.umask(0o077)
    try:
        with locked(tmp_path):
            [lock] = tmp_path.iterdir()
            assert not lock.is_symlink() and lock.stat().st_mode & 0o777 == 0o666
    finally:
        os.umask(usual)


def test_a_folder_that_is_absent_is_neither_locked_nor_made(tmp_path):
    with locked(tmp_path / "absent") as taken:
        assert not taken and not list(tmp_path.iterdir())
