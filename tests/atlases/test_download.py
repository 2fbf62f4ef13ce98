"""A download from a loopback server that fails in the ways that real ones do."""

import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from kdl_nipype.atlases import download as module
from kdl_nipype.atlases.download import DownloadError, download

CONTENT = b"streamlines" * 1000
DIGEST = hashlib.sha256(CONTENT).hexdigest()


@pytest.fixture
def server(monkeypatch):
    """It fails once for each of its `faults`, and then serves the content."""
    faults, pauses = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if (fault := faults.pop(0) if faults else 200) == "silent":
                return
            self.send_response(200 if fault == "cut" else fault)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.send_header("Retry-After", "7" if fault == 429 else "soon")
            self.end_headers()
            self.wfile.write(CONTENT[:100] if fault == "cut" else CONTENT)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(module, "time", SimpleNamespace(sleep=pauses.append))
        url = f"http://127.0.0.1:{running.server_port}/file"
        yield SimpleNamespace(url=url, faults=faults, pauses=pauses)
        running.shutdown()


@pytest.mark.parametrize(
    ("faults", "pauses"), [([503], [1]), ([429], [7]), (["cut", "silent", 502], [1, 2, 4])]
)
def test_a_passing_fault_is_tried_again(server, tmp_path, faults, pauses):
    server.faults += faults
    download(server.url, DIGEST, tmp_path / "file")
    assert (tmp_path / "file").read_bytes() == CONTENT and server.pauses == pauses


@pytest.mark.parametrize(
    ("fault", "cause", "n_pauses"),
    [(503, "answered 503 in 4 tries", 3), ("cut", "was cut in 4 tries", 3), (404, "404$", 0)],
)
def test_a_lasting_fault_is_named(server, tmp_path, fault, cause, n_pauses):
    server.faults += [fault] * 9
    with pytest.raises(DownloadError, match=cause):
        download(server.url, DIGEST, tmp_path / "file")
    assert len(server.pauses) == n_pauses and not list(tmp_path.iterdir())


def test_a_fault_of_tls_or_of_the_proxy_is_named(server, tmp_path, monkeypatch):
    with pytest.raises(DownloadError, match="TLS"):
        download(server.url.replace("http", "https"), DIGEST, tmp_path / "file")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for name in "no_proxy", "NO_PROXY":
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("http_proxy", f"http://me:secret@127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(DownloadError, match=r"^the proxy failed \(check HTTPS_PROXY\)$"):
            download(server.url, DIGEST, tmp_path / "file")
