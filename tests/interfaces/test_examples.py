import runpy
from pathlib import Path

import pytest

from kdl_nipype import interfaces

EXAMPLES = sorted((Path(__file__).parents[2] / "interfaces").glob("*.py"))


def test_every_interface_has_an_example():
    stems = {path.stem.replace("_", "") for path in EXAMPLES}
    assert stems == {name.lower() for name in interfaces.__all__}


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_the_example_runs(example, capsys):
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out.strip()
