"""What tells this state of the package from every other, for the key of each cache.

The version number cannot: it stays the same between releases, and while the source is edited.
"""

import hashlib
import os
from functools import cache
from pathlib import Path

_KINDS = (".py", ".json", ".html", ".css", ".js")  # the code, the fitted model and the templates


@cache
def fingerprint() -> str:
    """A digest of the package's files."""
    package, digest = Path(__file__).parent, hashlib.sha256()
    for path in sorted(package.rglob("*")):
        if path.suffix in _KINDS and path.is_file():
            digest.update(os.fsencode(path.relative_to(package)) + b"\0")
            digest.update(path.read_bytes() + b"\0")
    return digest.hexdigest()[:16]
