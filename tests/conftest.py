import os
from pathlib import Path

import pytest

os.environ["NIPYPE_NO_ET"] = "1"


@pytest.fixture(scope="session")
def data():
    """The folder of real tractograms: $KDL_DATA, or ../shared/data."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("KDL_DATA", default))
    if not folder.is_dir():
        pytest.skip("the real data is absent: put it in ../shared/data or set KDL_DATA")
    return folder
