"""The methods. Each name in `options.METHODS` is a module here, whose `METHOD` is its class."""

from importlib import import_module
from typing import Any

from kdl_nipype.dictionary.distance import Distance
from kdl_nipype.errors import InputError
from kdl_nipype.options import Learning
from kdl_nipype.training.graph_prior import GraphPrior
from kdl_nipype.training.methods.base import Method


def method_class(name: str) -> type[Method]:
    """Return the class of the method with this name."""
    return import_module(f"{__name__}.{name}").METHOD


def method_for(settings: Learning, metric: Any = None, prior: GraphPrior | None = None) -> Method:
    """Return the method that `settings` name, with the user's own metric and graph if given.

    If they name none it is `auto`, until a cohort's streamlines have been seen.
    """
    kind = method_class(settings.method or Learning.method)
    if prior and not kind.takes_graph:
        raise InputError(f"{prior.name}: only --method manifold uses it; add that, or leave it out")
    named = settings.distance or kind.default_distance
    distance = Distance(named if metric is None else metric, settings.n_points)
    return kind(settings, distance, *([prior] if prior else []))
