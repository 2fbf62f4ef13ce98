import errno
from pathlib import Path

import pytest

from kdl_nipype.atomic import staged_file, staged_folder
from kdl_nipype.errors import InputError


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


@pytest.mark.parametrize("step", range(4))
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
