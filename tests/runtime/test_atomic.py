import errno
import multiprocessing
import os
from pathlib import Path

import pytest

from kdl_nipype.errors import InputError
from kdl_nipype.runtime.atomic import check_target, exclusive, staged_file, staged_folder


def content(folder):
    return {
        str(path.relative_to(folder)): path.is_file() and path.read_text()
        for path in folder.rglob("*")
    }


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    for name in ("a", "stale", "notes"):
        (tmp_path / "out" / name).write_text("old")
    return tmp_path / "out"


def test_a_new_result_replaces_its_own_entries_only(out):
    with staged_folder(out, ["a", "stale"]) as new:
        (new / "a").write_text("new")
    assert content(out.parent) == {"out": False, "out/a": "new", "out/notes": "old"}


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (OSError(errno.ENOSPC, "No space left"), InputError),
    ],
)
def test_a_fault_while_writing_leaves_the_earlier_result(out, fault, raised):
    before = content(out.parent)
    with pytest.raises(raised), staged_folder(out, ["a", "stale"]) as new:
        (new / "a").write_text("new")
        raise fault
    with pytest.raises(raised), staged_file(out / "a") as new:
        new.write_text("new")
        raise fault
    assert content(out.parent) == before


@pytest.mark.parametrize("step", range(6))
def test_an_interrupt_during_the_exchange_is_rolled_back(out, monkeypatch, step):
    before, rename, calls = content(out.parent), Path.rename, iter(range(99))

    def interrupted(path, target):
        rename(path, target)
        if next(calls) == step:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt), staged_folder(out, ["a", "stale"]) as new:
        (new / "a").write_text("new")
        (new / "b").write_text("new")
    assert content(out.parent) == before


@pytest.fixture
def store(tmp_path):
    """As git-annex keeps two files of the same content."""
    (tmp_path / "store").mkdir()
    (tmp_path / "store/key").write_text("old")
    for name, target in {"a": "key", "twin": "key", "absent": "dropped"}.items():
        (tmp_path / name).symlink_to(f"store/{target}")
    return tmp_path / "store"


@pytest.mark.parametrize("name", ["a", "absent"])
def test_a_link_is_replaced_only_with_force_and_never_written_through(name, store):
    link = store.parent / name
    with pytest.raises(InputError, match="force=True"):
        check_target(link, force=False)
    check_target(link, force=True, inputs=[store.parent / "twin"])
    with staged_file(link) as new:
        new.write_text("new")
    assert not link.is_symlink() and link.read_text() == "new"
    assert content(store) == {"key": "old"}


def test_a_folder_replaces_a_link_to_nothing_and_follows_one_to_a_folder(store, out):
    (linked := store.parent / "linked").symlink_to(out)
    with pytest.raises(InputError, match=r"absent.*force=True"):
        check_target(store.parent / "absent/a", force=False)
    for folder in (store.parent / "absent", linked):
        with staged_folder(folder) as new:
            (new / "a").write_text("new")
        assert (folder / "a").read_text() == "new"
    assert linked.is_symlink() and content(store) == {"key": "old"}


@pytest.mark.parametrize(
    ("source", "target"), [("a", "a"), ("far", "a"), ("a", "store/key"), ("a", "store")]
)
def test_an_input_is_protected_through_its_links(source, target, store):
    (store.parent / "far").symlink_to("a")
    with pytest.raises(InputError, match="input would be overwritten"):
        check_target(store.parent / target, force=True, inputs=[store.parent / source])


@pytest.mark.parametrize("step", range(7))
def test_a_kill_during_the_exchange_is_undone_by_the_next_command(out, step):
    def killed():
        rename, calls = Path.rename, iter(range(99))
        Path.rename = lambda *paths: os._exit(9) if next(calls) == step else rename(*paths)
        with staged_folder(out, ["a", "stale"]) as new:
            (new / "a").write_text("new")
            (new / "b").write_text("new")

    before = content(out)
    (process := multiprocessing.get_context("fork").Process(target=killed)).start()
    process.join(300)
    with exclusive(out):
        pass
    assert process.exitcode == 9 and content(out) == before


@pytest.mark.parametrize("name", ["out", "fresh"])
def test_without_force_what_another_command_wrote_meanwhile_stays(out, name):
    folder = out.with_name(name)
    with pytest.raises(InputError, match="meanwhile"), staged_folder(folder, force=False) as new:
        (new / "b").write_text("mine")
        with staged_folder(folder, force=False) as other:
            (other / "b").write_text("theirs")
    with (
        pytest.raises(InputError, match="meanwhile"),
        staged_file(folder / "c", force=False) as new,
    ):
        new.write_text("mine")
        (folder / "c").write_text("theirs")
    assert [(folder / name).read_text() for name in "bc"] == ["theirs"] * 2
