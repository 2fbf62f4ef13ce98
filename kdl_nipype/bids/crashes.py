"""From the crash files that Nipype writes to the one line that the user needs."""

import errno
import os
import re
from pathlib import Path

from kdl_nipype.errors import InputError, out_of_memory, unwritable

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def failed_job(crash: str) -> str:
    """Return the name of the crashed node's workflow, or "" if a full disk cut the file short."""
    found = re.match(r"Node: [^.\n]+\.([^.\n]+)\.", crash)
    return found[1] if found else ""


def cause(crash: str, path: Path, work_dir: Path) -> Exception:
    """Why the node of the crash file `path` failed."""
    if ours := re.findall(r"errors\.InputError: (.*)", crash):
        return InputError(ours[-1].partition(": ")[2])  # without the interface's name
    for number in NO_ROOM:  # Nipype could not write its own records of the node
        if f"[Errno {number}]" in crash:
            return unwritable(work_dir, OSError(number, os.strerror(number)))
    if re.search(r"^\s*[\w.]*MemoryError\b", crash, re.MULTILINE):
        return InputError(out_of_memory())
    errors = re.findall(r"^\s*([\w.]*Error\b.*)", crash, re.MULTILINE) or ["it crashed"]
    return RuntimeError(f"{errors[-1]} (see {path})")
