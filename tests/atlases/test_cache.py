import hashlib
import multiprocessing
import os
import shutil
import socket
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from types import SimpleNamespace

import pytest

from kdl_nipype import BundleDictionary
from kdl_nipype.atlases import ATLASES, download
from kdl_nipype.atlases import cache as atlases
from kdl_nipype.atlases.cache import cached_dictionary, fetch_atlas
from kdl_nipype.atlases.record import Atlas
from kdl_nipype.errors import InputError, KdlWarning

FILES = {"tiny.tt.gz": b"streamlines" * 1000, "tiny.tt.gz.txt": b"AF_L\n"}
DICTIONARY = (Path(__file__).parents[1] / "released/result_v1/dictionary.npz").read_bytes()


def fill(folder, files=FILES):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def site(monkeypatch):
    """The atlas `tiny` on a loopback server, and empty caches that any user can reach."""
    asked, learnt = [], []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    def learn(atlas_file, out_file):
        learnt.append(atlas_file)
        time.sleep(0.05)  # long enough for parallel jobs to meet
        out_file.write_bytes(DICTIONARY)

    with tempfile.TemporaryDirectory() as name:
        (root := Path(name)).chmod(0o755)
        fill(root / "served")
        server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=root / "served"))
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        hashes = {name: hashlib.sha256(content).hexdigest() for name, content in FILES.items()}
        url = f"http://127.0.0.1:{server.server_port}/"
        monkeypatch.setitem(ATLASES, "tiny", Atlas(url, hashes, "MNI", "by nobody"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("KDL_DATA", str(root / "cache"))
        monkeypatch.setattr(atlases, "user_cache_path", lambda name: root / "home" / name)
        yield SimpleNamespace(
            served=root / "served", cache=root / "cache", own=root / "home/kdl_nipype",
            asked=asked, learn=learn, learnt=learnt,
        )  # fmt: skip
        server.shutdown()
        server.server_close()


@pytest.fixture
def offline(site, monkeypatch):
    """The atlas's address is a port of ours that takes no call."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/"
        monkeypatch.setitem(ATLASES, "tiny", replace(ATLASES["tiny"], url=url))
        yield closed


def dictionary_path(site, key="1"):
    with cached_dictionary("tiny", key, site.learn) as path:
        assert BundleDictionary.load(path).n_bundles == 3
    return path


def test_the_hashes_of_hcp1065_are_those_of_the_published_files(data):
    files = ATLASES["hcp1065"].files
    assert {n: hashlib.sha256((data / n).read_bytes()).hexdigest() for n in files} == files


def test_an_atlas_is_fetched_once_and_others_may_read_it(site):
    assert fetch_atlas("tiny") == fetch_atlas("tiny") == site.cache / "tiny.tt.gz"
    assert contents(site.cache) == FILES and len(site.asked) == 2
    assert (site.cache / "tiny.tt.gz").stat().st_mode == (site.served / "tiny.tt.gz").stat().st_mode


def test_only_what_is_lacking_is_fetched(site):
    fill(site.cache, {"tiny.tt.gz": FILES["tiny.tt.gz"]})
    fetch_atlas("tiny")
    assert site.asked == ["/tiny.tt.gz.txt"]


def test_without_kdl_data_the_users_cache_is_used(site, monkeypatch):
    monkeypatch.setenv("KDL_DATA", "")
    assert fetch_atlas("tiny").parent == dictionary_path(site).parent == site.own


@pytest.mark.parametrize("silent", [False, True])
def test_offline_the_error_says_which_files_to_put_where(site, offline, silent, monkeypatch):
    if silent:
        offline.listen()
        monkeypatch.setattr(download, "_PATIENCE", (0.1, 0.1))
    with pytest.raises(InputError, match=f"put tiny.tt.gz and tiny.tt.gz.txt .* into {site.cache}"):
        fetch_atlas("tiny")
    assert contents(site.cache) == {}
    fill(site.cache)
    assert dictionary_path(site).parent == site.cache


def test_a_wrong_or_missing_download_is_not_kept(site):
    fill(site.served, {"tiny.tt.gz": b"<html>Log in to this network</html>"})
    with pytest.raises(InputError, match="arrived with a wrong SHA-256"):
        fetch_atlas("tiny")
    (site.served / "tiny.tt.gz").unlink()
    with pytest.raises(InputError, match="answered 404"):
        fetch_atlas("tiny")
    assert contents(site.cache) == {}


@pytest.mark.parametrize("linked", [False, True])
def test_a_users_own_file_of_that_name_is_set_aside_with_a_warning(site, linked, tmp_path):
    fill(site.cache, {})
    fill(tmp_path, {"mine": b"my names"})
    (os.symlink if linked else shutil.copy)(tmp_path / "mine", site.cache / "tiny.tt.gz.txt")
    with pytest.warns(KdlWarning, match=r"kept as tiny\.tt\.gz\.txt\.other-"):
        fetch_atlas("tiny")
    found = contents(site.cache)
    assert FILES.items() < found.items() and b"my names" in found.values()
    assert (tmp_path / "mine").read_bytes() == b"my names"


def test_offline_a_wrong_file_is_named_and_left(site, offline):
    fill(site.cache, mine := FILES | {"tiny.tt.gz": b"cut short"})
    with pytest.raises(InputError, match=r"tiny\.tt\.gz has the wrong SHA-256"):
        fetch_atlas("tiny")
    assert contents(site.cache) == mine


def test_a_dictionary_is_learnt_once_for_each_key(site):
    assert dictionary_path(site) == dictionary_path(site) != dictionary_path(site, "../2")
    assert site.learnt == [site.cache / "tiny.tt.gz"] * 2
    assert len(contents(site.cache)) == 4


@pytest.mark.parametrize(
    "damaged", [b"", DICTIONARY[:-100], DICTIONARY[:900] + DICTIONARY[901:]], ids=len
)
def test_a_damaged_dictionary_is_learnt_again(site, damaged):
    dictionary_path(site).write_bytes(damaged)
    with pytest.warns(KdlWarning, match="learnt again"):
        assert dictionary_path(site).read_bytes() == DICTIONARY


def test_a_failed_learning_leaves_no_dictionary(site):
    def fail(_, out_file):
        out_file.write_bytes(DICTIONARY)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), cached_dictionary("tiny", "1", fail):
        pass
    assert contents(site.cache) == FILES


@pytest.mark.parametrize("locks", [True, False])
def test_parallel_jobs_share_the_cache(site, locks, monkeypatch):
    def refuse(*_, **__):
        raise OSError("no locks on this file system")

    if not locks:
        monkeypatch.setattr("kdl_nipype.runtime.locks.lock_descriptor", refuse)
    with ThreadPoolExecutor(4) as pool:
        [path] = set(pool.map(dictionary_path, [site] * 4))
    assert contents(site.cache) == FILES | {path.name: DICTIONARY}
    assert not locks or (len(site.asked), len(site.learnt)) == (2, 1)


@pytest.mark.parametrize("home_mode", [0o777, 0o555])
def test_a_read_only_cache_serves_an_ordinary_user(site, home_mode):
    def as_user():
        if os.getuid() == 0:  # whom no mode stops
            os.setuid(65534)
        with pytest.raises(PermissionError):
            (site.cache / "probe").touch()
        paths = [dictionary_path(site), dictionary_path(site)]
        if home_mode == 0o777:
            assert paths[0].parent == site.own and len(site.learnt) == 1
        else:
            assert not paths[0].exists() and len(site.learnt) == 2

    fill(site.cache)
    dictionary_path(site).unlink()  # that user may be unable to import what this loads
    site.learnt.clear()
    site.cache.chmod(0o755 if os.getuid() == 0 else 0o555)
    site.own.mkdir(parents=True)
    site.own.chmod(home_mode)
    process = multiprocessing.get_context("fork").Process(target=as_user)
    process.start()
    process.join(timeout=300)
    assert process.exitcode == 0
    assert contents(site.cache) == FILES and site.asked == []


def test_a_read_only_cache_is_never_written_and_its_dictionary_is_used(site):
    path = dictionary_path(site)
    before = contents(site.cache)
    site.cache.chmod(0o555)
    assert dictionary_path(site) == path and dictionary_path(site, "2").parent == site.own
    assert contents(site.cache) == before


def test_with_nowhere_to_write_nothing_is_fetched(site):
    for folder in (site.cache, site.own):
        folder.mkdir(0o555, parents=True)
    with pytest.raises(InputError, match="cannot be written; put tiny"):
        fetch_atlas("tiny")
    assert site.asked == []


def test_a_user_without_a_home_needs_only_kdl_data(site, monkeypatch):
    def no_home(name):
        raise RuntimeError("Could not determine home directory.")

    monkeypatch.setattr(atlases, "user_cache_path", no_home)
    path = dictionary_path(site)
    site.cache.chmod(0o555)
    assert dictionary_path(site) == path and path.parent == site.cache
    monkeypatch.setenv("KDL_DATA", "")
    with pytest.raises(InputError, match=r"no home folder.*set KDL_DATA"):
        fetch_atlas("tiny")


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(InputError, match="'hcp1056': use hcp1065"):
        fetch_atlas("hcp1056")
