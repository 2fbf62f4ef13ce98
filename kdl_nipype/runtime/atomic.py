"""Output that appears whole or not at all.

It is written in a hidden folder on the same file system and then renamed into place. Several
entries cannot be renamed in one step, so they are exchanged under the folder's lock, and an
exchange that was cut short is undone by whoever takes the lock next.
"""

import os
import shutil
import socket
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kdl_nipype.errors import InputError, unwritable
from kdl_nipype.runtime.locks import locked

AnyPath = str | os.PathLike[str]

# The folder of an exchange that is under way. It holds the folders "new" and "old", and the list of
# the entries that arrive.
_EXCHANGE = ".kdl-exchange"
# The most symbolic links that are followed in a row, so that a loop ends. Chosen to equal the limit
# of Linux.
_MAX_LINKS = 40


def check_target(target: AnyPath, *, force: bool, inputs: Iterable[AnyPath | None] = ()) -> None:
    """Refuse a `target` that would overwrite an input, or that exists unless `force` is set."""
    target = Path(target)
    if not os.path.lexists(target):
        if _is_dangling(target.parent):
            check_target(target.parent, force=force)
        return
    for path in filter(None, inputs):
        if _reaches(Path(path), target):
            raise InputError(f"{path}: this input would be overwritten; choose another output")
    if not force:
        state = "is a link to something absent" if _is_dangling(target) else "exists already"
        raise InputError(f"{target}: {state}; replace it with --force, or choose another name")


def is_writable(folder: Path) -> bool:
    """Return whether `folder` can be written, after creating it if need be.

    A folder that is marked read-only counts as such for root too.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return bool(folder.stat().st_mode & 0o222) and os.access(folder, os.W_OK | os.X_OK)
    except OSError:
        return False


def stamp(path: Path) -> tuple[int, ...]:
    """Return what tells a file from another that takes its place, or () if there is none."""
    with suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns
    return ()


def _is_dangling(path: Path) -> bool:
    return path.is_symlink() and not path.exists()


def _real_target(path: Path) -> Path:
    """Return the path that writing to `path` replaces. Only links to folders are followed.

    DataLad and git-annex keep a file as a link into a store that must never change.
    """
    return path.resolve() if path.is_dir() else Path(os.path.realpath(path.parent), path.name)


def _hops(path: Path) -> list[Path]:
    """Return `path`, and each path that its chain of symbolic links leads through."""
    hops = [_real_target(path)]
    while hops[-1].is_symlink() and len(hops) < _MAX_LINKS:
        hops.append(_real_target(hops[-1].parent / hops[-1].readlink()))
    return hops


def _reaches(source: Path, target: Path) -> bool:
    """Return whether one path leads to the other, or `source` lies inside the folder `target`.

    Two links to the same content count as two separate files.
    """
    sources, targets = _hops(source), _hops(target)
    return sources[0] in targets or any(hop.is_relative_to(targets[0]) for hop in sources)


@contextmanager
def staged_file(target: AnyPath, *, force: bool = True) -> Iterator[Path]:
    """Yield a path to write to, which becomes `target` if the block ends without an error.

    Without `force`, it does not replace a file that another command has written meanwhile.
    """
    target = _real_target(Path(target))
    if target.is_dir():
        raise InputError(f"{target}: is a folder; give the name of a file")
    with _workspace(target, target.parent) as workspace:
        yield (new := workspace / target.name)
        if not force:
            with suppress(OSError):  # the name is taken, or the file system has no hard links
                os.link(new, target)
                return
            _check_still_absent([target])
        new.replace(target)


@contextmanager
def staged_folder(
    target: AnyPath,
    replaces: Iterable[str] = (),
    *,
    force: bool = True,
    spared: Callable[[Path], Iterable[Path]] = lambda folder: (),
) -> Iterator[Path]:
    """Yield a folder to fill, whose entries move into `target` if the block ends without error.

    Entries of `target` that are named in `replaces` are removed, even if nothing takes their place.
    Entries that are neither named nor replaced stay. Without `force`, nothing is removed or
    replaced: such an entry is then the work of another command, and an error. `spared(target)`
    lists the files within the replaced entries that stay all the same.
    """
    target = _real_target(Path(target))
    if target.exists() and not target.is_dir():
        raise InputError(f"{target}: is a file; give the name of a folder")
    # A rename cannot cross file systems, so a mount point is staged inside itself. So is a folder
    # whose parent is read-only.
    stage_inside = target.is_dir() and (
        os.path.ismount(target) or not os.access(target.parent, os.W_OK)
    )
    with _workspace(target, target if stage_inside else target.parent) as workspace:
        new = workspace / "new"
        new.mkdir()
        yield new
        if _is_dangling(target):
            target.unlink()
        if not target.exists():
            try:
                new.rename(target)
                return
            except OSError:
                if not target.is_dir():  # if it is one, another command has just made it
                    raise
        with exclusive(target):
            names = {*replaces, *(entry.name for entry in new.iterdir())}
            leaving = sorted(name for name in names if os.path.lexists(target / name))
            _check_still_absent(target / name for name in leaving if not force)
            for path in spared(target):
                _carry_over(path, new / path.relative_to(target))
            _exchange(new, target, leaving)


@contextmanager
def exclusive(folder: AnyPath) -> Iterator[None]:
    """Lock `folder` against other commands for the block, and undo any interrupted exchange."""
    with locked(Path(folder)) as taken:
        if taken and (Path(folder) / _EXCHANGE).exists():
            try:
                _undo_exchange(Path(folder))
            except OSError as error:
                raise unwritable(folder, error) from error
        yield


def _check_still_absent(paths: Iterable[Path]) -> None:
    for path in filter(os.path.lexists, paths):
        raise InputError(
            f"{path}: another command has written it meanwhile; "
            "replace it with --force, or choose another name"
        )


def _carry_over(path: Path, twin: Path) -> None:
    if os.path.lexists(twin):
        raise InputError(f"{path}: no earlier run wrote it, and it would be overwritten; move it")
    twin.parent.mkdir(parents=True, exist_ok=True)
    link_or_copy(path, twin)


def link_or_copy(path: Path, twin: Path) -> None:
    """Make `twin` the same file as `path`, or a copy where there are no hard links."""
    try:
        os.link(path, twin, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(path, twin, follow_symlinks=False)


def _exchange(new: Path, target: Path, leaving: list[str]) -> None:
    """Move the entries `leaving` out of `target` and those of `new` into it, or undo it all."""
    arriving = [entry.name for entry in new.iterdir()]
    (staged := new.with_name(_EXCHANGE)).mkdir()
    new.rename(staged / "new")
    (staged / "arriving").write_bytes(b"\0".join(map(os.fsencode, arriving)))
    (staged / "old").mkdir()
    exchange = target / _EXCHANGE
    try:
        staged.rename(exchange)
        for name in leaving:
            (target / name).rename(exchange / "old" / name)
        for name in arriving:
            (exchange / "new" / name).rename(target / name)
        exchange.rename(staged)
    except BaseException:
        if not staged.exists():
            _undo_exchange(target)
        raise


def _undo_exchange(target: Path) -> None:
    """Restore what `target` held. This too may be interrupted at any point, and begun again."""
    exchange = target / _EXCHANGE
    new, old, record = exchange / "new", exchange / "old", exchange / "arriving"
    if record.exists() and not any(path.is_symlink() for path in (exchange, new, old)):
        arriving = set(map(os.fsdecode, record.read_bytes().split(b"\0")))
        for entry in list(target.iterdir()):
            if entry.name in arriving and not os.path.lexists(new / entry.name):
                entry.rename(new / entry.name)
        for entry in list(old.iterdir()):
            entry.rename(target / entry.name)
        record.unlink()
    shutil.rmtree(exchange)


@contextmanager
def _workspace(target: Path, parent: Path) -> Iterator[Path]:
    """Yield a hidden temporary folder in `parent`, named for `target`, the host and the process."""
    prefix = f".{target.name[:100]}.partial-{socket.gethostname()}-"
    workspace = None
    try:
        parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(parent, prefix)
        workspace = Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}-", dir=parent))
        yield workspace
    except OSError as error:
        raise unwritable(target, error) from error
    finally:
        if workspace:
            shutil.rmtree(workspace, ignore_errors=True)


def _remove_abandoned(parent: Path, prefix: str) -> None:
    """Remove the workspaces of processes on this host that no longer run.

    A workspace with an "old" folder is spared. Release 0.1 kept a result's replaced entries there,
    and they may be the only copy.
    """
    for entry in parent.iterdir() if os.name == "posix" else ():
        if entry.name.startswith(prefix) and not (entry / "old").exists():
            with suppress(ValueError, PermissionError):
                try:
                    os.kill(int(entry.name.removeprefix(prefix).partition("-")[0]), 0)
                except ProcessLookupError:
                    shutil.rmtree(entry, ignore_errors=True)
