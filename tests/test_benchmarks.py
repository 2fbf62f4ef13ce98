"""The benchmarks take too long to run here, but they use inner names, which a move can break."""

import pkgutil
from importlib import import_module

import pytest

import benchmarks
from benchmarks.__main__ import SUITES

MODULES = {module.name for module in pkgutil.iter_modules(benchmarks.__path__)}


@pytest.mark.parametrize("name", sorted({*MODULES, *SUITES}))
def test_each_module_imports_and_each_suite_has_its_entry_point(name):
    module = import_module(f"benchmarks.{name}")
    assert name not in SUITES or callable(module.run)
