import os
from dataclasses import replace
from pathlib import Path

import pytest

from kdl_nipype.atlases import ATLASES
from kdl_nipype.runtime.jit import KERNELS, signatures

os.environ["NIPYPE_NO_ET"] = "1"


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """No test reads or writes the user's cache of atlases, or knows their real address."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KDL_DATA", str(tmp_path_factory.mktemp("atlases")))
        for name, atlas in list(ATLASES.items()):
            patch.setitem(ATLASES, name, replace(atlas, url="nowhere://"))
        yield


@pytest.fixture(scope="module", autouse=True)
def declared_types():
    """A kernel that is called with other types than it declares compiles even after kdl prepare."""
    before = {name: list(kernel.signatures) for name, kernel in KERNELS.items()}
    yield
    for name, kernel in KERNELS.items():
        assert set(kernel.signatures) <= {*signatures(kernel), *before.get(name, ())}, name


@pytest.fixture(scope="session")
def data():
    """The folder of real tractograms: $KDL_TEST_DATA, or ../shared/data."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("KDL_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("the real data is absent: put it in ../shared/data or set KDL_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def cases(data):
    """Small files as other tools write them, beside the real data."""
    if not (data.parent / "cases").is_dir():
        pytest.skip("the cases are absent: put them in ../shared/cases")
    return data.parent / "cases"
