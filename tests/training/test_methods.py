import sys
from types import SimpleNamespace

import numpy as np
import pytest

from kdl_nipype.errors import InputError
from kdl_nipype.options import METHODS, Learning
from kdl_nipype.training.graph_prior import GraphPrior
from kdl_nipype.training.methods import method_class, method_for


@pytest.mark.parametrize("name", METHODS)
def test_a_method_says_what_it_needs(name):
    settings = Learning(method=name, n_bundles=2)
    assert method_for(settings).distance.name == ("blend" if name == "auto" else "mcp")
    assert "{n_bundles}" in method_class(name).summary
    prior = GraphPrior(np.eye(3), name="mine.npz")
    if name == "manifold":
        assert method_for(settings, prior=prior).prior is prior
    else:
        with pytest.raises(InputError, match=r"mine\.npz: only method=.manifold"):
            method_for(settings, prior=prior)


def test_a_new_method_is_found_by_the_name_of_its_module(monkeypatch):
    class Sixth(method_class("ksc")):
        pass

    module = SimpleNamespace(METHOD=Sixth, __spec__=None)
    monkeypatch.setitem(sys.modules, "kdl_nipype.training.methods.sixth", module)
    assert method_class("sixth") is Sixth
