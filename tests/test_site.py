"""The site's API pages hold the public names, and no others. `.ci/run` builds the site."""

import re
from pathlib import Path

import kdl_nipype
from kdl_nipype import interfaces, workflows

DOCS = Path(__file__).parents[1] / "docs"


def listed(page, pattern):
    return sorted(re.findall(pattern, (DOCS / "api" / page).read_text(), re.MULTILINE))


def test_every_name_of_the_package_is_listed():
    pattern = r"^\.\. auto\w+:: (\w+)(?:\(\))?$"
    names = listed("bundles.rst", pattern) + listed("measures.rst", pattern)
    assert sorted(names) == sorted(kdl_nipype.__all__)


def test_every_interface_is_listed():
    assert listed("interfaces.rst", r"^   (\w+)$") == sorted(interfaces.__all__)


def test_every_workflow_is_listed():
    assert listed("workflows.rst", r"^\.\. autofunction:: (\w+)$") == sorted(workflows.__all__)


def test_every_function_that_the_manual_imports_from_a_module_is_listed():
    manual = "".join(page.read_text() for page in DOCS.glob("*.md"))
    pages = "".join(page.read_text() for page in DOCS.glob("api/*.rst"))
    imports = re.findall(r"^from (kdl_nipype\.\w+\.[\w.]+) import (.+)", manual, re.MULTILINE)
    assert imports
    for module, names in imports:
        for name in names.split(", "):
            assert f":: {module}.{name}\n" in pages or f"automodule:: {module}\n" in pages, name
