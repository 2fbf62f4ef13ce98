import pytest

from kdl_nipype.interfaces import KernelMatrix, StreamlineDistance
from kdl_nipype.stages.demo import write_example_dataset


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def subjects(tmp_path_factory):
    """DIPY's five subjects, each with three labelled bundles of 50 streamlines."""
    return write_example_dataset(tmp_path_factory.mktemp("subjects") / "bids")


@pytest.fixture(scope="session")
def kernel(subjects, tmp_path_factory):
    folder = tmp_path_factory.mktemp("kernel")
    distances = StreamlineDistance(in_file=subjects[0]).run(cwd=folder).outputs.out_file
    return KernelMatrix(in_file=distances).run(cwd=folder).outputs.out_file
