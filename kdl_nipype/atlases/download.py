"""Downloading one file, with a few more tries after a fault that tends to pass."""

import logging
import time
from collections.abc import Iterator
from pathlib import Path

_log = logging.getLogger(__name__)
# The seconds that a download waits to connect, and then for each piece of data. Chosen.
_PATIENCE = (4, 15)
# The seconds before each further try. Chosen.
_PAUSES = (1, 2, 4)
# The most seconds that a server's Retry-After can make of a pause. Chosen.
_LONGEST_PAUSE = 30
_BUSY = (429, 500, 502, 503, 504)


class DownloadError(Exception):
    """Its message is the cause, in words that follow "since"."""


def download(url: str, sha256: str, target: Path) -> None:
    """Fetch `url` to `target`, which must not exist, and check its hash."""
    import pooch

    pooch.get_logger().setLevel(logging.WARNING)
    downloader = pooch.HTTPDownloader(timeout=_PATIENCE, chunk_size=1 << 16)
    for n_tries, pause in enumerate([*_PAUSES, None], 1):
        try:
            pooch.retrieve(url, sha256, target.name, target.parent, downloader=downloader)
            return
        except OSError as error:
            cause, may_pass = _cause(error)
            if pause is None or not may_pass:
                raise DownloadError(cause + f" in {n_tries} tries" * (n_tries > 1)) from error
            pause = max(pause, _asked_pause(error))
            _log.info("Trying again in %s s, since %s.", pause, cause)
            time.sleep(pause)
        except ValueError as error:
            raise DownloadError(f"{target.name} arrived with a wrong SHA-256") from error


def _cause(error: OSError) -> tuple[str, bool]:
    """Return what went wrong, and whether another try may help. A proxy's address is never told."""
    response, kinds = getattr(error, "response", None), set(_kinds(error))
    if (status := getattr(response, "status_code", 0)) >= 400:
        return f"the server answered {status}", status in _BUSY
    for names, cause, may_pass in (
        ({"ProxyError", "InvalidProxyURL"}, "the proxy failed (check HTTPS_PROXY)", False),
        (
            {"SSLCertVerificationError"},
            "its TLS certificate is not trusted (set REQUESTS_CA_BUNDLE to your site's)",
            False,
        ),
        ({"SSLEOFError", "ProtocolError"}, "the connection was cut", True),
        ({"SSLError"}, "the TLS handshake failed", False),
        ({"gaierror"}, "the server's name was not found (is this machine offline?)", False),
        ({"ConnectionRefusedError"}, "the connection was refused", False),
        ({"Timeout", "ReadTimeoutError"}, "the server did not answer in time", False),
    ):
        if names & kinds:
            return cause, may_pass
    return f"the connection failed ({error.strerror or type(error).__name__})", False


def _kinds(error: BaseException | None) -> Iterator[str]:
    """Yield the classes of an error and of its causes by name, since three libraries wrap it."""
    while error:
        yield from (kind.__name__ for kind in type(error).__mro__)
        error = error.__cause__ or error.__context__


def _asked_pause(error: OSError) -> int:
    asked = getattr(getattr(error, "response", None), "headers", {}).get("Retry-After", "")
    return min(int(asked), _LONGEST_PAUSE) if asked.isdecimal() else 0
