import pytest

from kdl_nipype import BundleDictionary, read_tractogram


@pytest.fixture(scope="session")
def hcp1065(data):
    return BundleDictionary.from_atlas(
        read_tractogram(data / "ICBM152_adult.tt.gz"), symmetric=True
    )
