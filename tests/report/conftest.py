"""A real browser, and a small result to open in it."""

import shutil

import numpy as np
import pytest

from kdl_nipype.errors import KdlWarning
from kdl_nipype.options import Profiling
from kdl_nipype.stages.profile import profile
from tests.cables import cables, save_image, segmented


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    """Opens a file, and fails the test on any console message, error or further request."""
    page, noise = browser.new_page(reduced_motion="reduce"), []
    page.on("console", lambda message: noise.append(message.text))
    page.on("pageerror", noise.append)
    page.on("request", lambda request: request.is_navigation_request() or noise.append(request.url))

    def go(path):
        page.goto(path.as_uri())
        return page

    yield go
    page.close()
    assert noise == []


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cables")
    with pytest.warns(KdlWarning):
        segmented(folder, [*cables(), np.zeros((1, 3))], report=True)
    profile(folder / "out", [save_image(folder / "z.nii")], Profiling(), map_names=["<i>z"])
    return folder / "out"
