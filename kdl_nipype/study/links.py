"""The links from a group's report to those of its scans, which hold while both move together."""

import os
import re
from pathlib import Path
from urllib.parse import quote_from_bytes, unquote_to_bytes

from kdl_nipype.runtime.atomic import AnyPath

_LINK = re.compile(rb'(?<=<a class="report" href=")[^"#]*')


def link_to(report: AnyPath, folder: AnyPath) -> str:
    """Return the address of a report as seen from a folder. A relative path starts there."""
    home = Path(folder).resolve()
    target = Path(home, report)
    target = target.parent.resolve() / target.name
    try:
        return quote_from_bytes(os.fsencode(Path(os.path.relpath(target, home)).as_posix()))
    except ValueError:  # on Windows, it may lie on another drive
        return target.as_uri()


def relinked(page: bytes, old: Path, new: AnyPath) -> bytes:
    """Return a group's report from the folder `old`, with links that hold in the folder `new`."""

    def moved(link: re.Match[bytes]) -> bytes:
        if link[0].startswith(b"file:"):
            return link[0]
        return link_to(old / os.fsdecode(unquote_to_bytes(link[0])), new).encode()

    return _LINK.sub(moved, page)
