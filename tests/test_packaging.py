"""The citation, the GitHub workflow and the Dockerfile agree with the package and its manual."""

import re
import shlex
from configparser import ConfigParser
from pathlib import Path

import pytest
import yaml

from kdl_nipype import __version__
from kdl_nipype.atlases import ATLASES
from kdl_nipype.results.folder import FORMAT_VERSION

ROOT = Path(__file__).parents[1]


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.fixture
def setup():
    parser = ConfigParser()
    parser.read_string(text("setup.cfg"))
    return parser


@pytest.fixture
def jobs():
    return yaml.safe_load(text(".github/workflows/tests.yml"))["jobs"]


def commands(job):
    return [line for step in job["steps"] for line in step.get("run", "").splitlines()]


def instructions(kind):
    """The words of each such instruction of the Dockerfile, under its place in the file."""
    lines = text("Dockerfile").replace("\\\n", "").splitlines()
    return {
        place: shlex.split(line)[1:]
        for place, line in enumerate(lines)
        if line.startswith(f"{kind} ")
    }


def test_the_citation_describes_this_release(setup):
    citation = yaml.safe_load(text("CITATION.cff"))
    assert citation["title"] == setup["metadata"]["name"]
    assert citation["version"] == __version__
    assert citation["license"] == setup["metadata"]["license"]


def test_the_upgrade_notes_know_this_release_and_each_earlier_format():
    notes = text("docs/upgrading.md")
    assert re.search(rf"^\| {re.escape(__version__)} \|.*\| {FORMAT_VERSION} \|", notes, re.M)
    for version in range(1, FORMAT_VERSION):
        assert f"\n## From format {version}\n" in notes


def test_the_workflow_runs_the_test_command_of_the_readme(jobs):
    [command] = re.findall(r"^(.*?) +# set up and test$", text("README.md"), re.M)
    assert command in commands(jobs["tests"])


def test_the_workflow_covers_each_python_from_the_oldest_that_is_supported(jobs, setup):
    oldest = int(setup["options"]["python_requires"].removeprefix(">=3."))
    pythons = jobs["tests"]["strategy"]["matrix"]["python"]
    assert pythons == [f"3.{minor}" for minor in range(oldest, max(14, oldest + len(pythons)))]


@pytest.mark.parametrize("name", ["Dockerfile", ".github/workflows/tests.yml", "CONTRIBUTING.md"])
def test_the_extras_that_are_installed_exist(name, setup):
    """pip only warns of one that does not."""
    [extras] = re.findall(r"pip install .*\[(.*)\]", text(name))
    assert set(extras.split(",")) <= set(setup["options.extras_require"])


def test_the_image_gets_all_that_the_installation_reads(setup):
    metadata = setup["metadata"]
    needed = {
        "pyproject.toml",
        "setup.cfg",
        metadata["long_description"].removeprefix("file: "),
        metadata["license_files"],
        setup["options.packages.find"]["include"].removesuffix("*"),
    }
    copied = {source for words in instructions("COPY").values() for source in words[:-1]}
    let_through = set(re.findall(r"^!(.*)", text(".dockerignore"), re.M))
    assert needed <= copied == let_through


def test_the_image_prepares_the_caches_that_its_runs_will_look_for():
    """A variable that is set after `kdl prepare` would make every run compile or learn."""
    [(prepared, words)] = [run for run in instructions("RUN").items() if "prepare" in run[1]]
    places = {
        word.partition("=")[0]: place
        for place, settings in instructions("ENV").items()
        for word in settings
    }
    for variable in "KDL_DATA", "NUMBA_CACHE_DIR", "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES":
        assert places[variable] < prepared
    assert words[words.index("--atlas") + 1] in ATLASES
