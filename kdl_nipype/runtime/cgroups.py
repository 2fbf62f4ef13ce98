"""The control groups through which Linux limits a container or a scheduler's job."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_MOUNT, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def settings(controller: str, *names: str) -> Iterator[list[int]]:
    """Yield the numbers in the files `names`, for each group of this process that sets them all.

    A group's limit also binds the groups within it, so all levels are read. A container sets its
    limit on what looks like the root, and Slurm on the job's group, above the process's own.
    """
    for folder in _folders(controller):
        try:
            text = " ".join((folder / name).read_text() for name in names)
            numbers = list(map(int, text.split()))
        except (OSError, ValueError):  # no such controller, or a limit of "max"
            continue
        if numbers:
            yield numbers


def _folders(controller: str) -> set[Path]:
    """Return the folders of this process's groups and of all their ancestors.

    Version 2 of cgroups has one tree, and version 1 has a tree for each controller.
    """
    folders = {_MOUNT, _MOUNT / controller}
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                tree = _MOUNT / controller if controllers else _MOUNT
                own = PurePosixPath(group.lstrip("/"))
                folders |= {tree / level for level in (own, *own.parents)}
    return folders
