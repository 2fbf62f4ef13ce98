"""A digest of the package's own files, which goes into the key of each cache.

The version number would not do, since it stays the same while the source is edited.
"""

import hashlib
import os
from functools import cache
from pathlib import Path

_KINDS = (".py", ".json", ".html", ".css", ".js")  # the code, the fitted model and the templates


@cache
def fingerprint() -> str:
    """Return 16 hexadecimal digits that change whenever one of the package's files does."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*")):
        if path.suffix in _KINDS and path.is_file():
            digest.update(os.fsencode(path.relative_to(package)) + b"\0")
            digest.update(path.read_bytes() + b"\0")
    return digest.hexdigest()[:16]
