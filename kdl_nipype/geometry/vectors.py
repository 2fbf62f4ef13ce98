"""Arithmetic inside kernels on tuples of x, y and z, be they numbers or `lanes`."""

from typing import Any

from kdl_nipype.jit import inlined


@inlined
def minus(p: Any, q: Any) -> Any:
    """The way from `q` to `p`."""
    return p[0] - q[0], p[1] - q[1], p[2] - q[2]


@inlined
def dot(p: Any, q: Any) -> Any:
    """The scalar product."""
    return p[0] * q[0] + p[1] * q[1] + p[2] * q[2]


@inlined
def scaled(p: Any, factor: Any) -> Any:
    """`p` times `factor`."""
    return p[0] * factor, p[1] * factor, p[2] * factor
