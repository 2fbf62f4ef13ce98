"""Vector arithmetic for compiled kernels, on tuples (x, y, z) of numbers or of lanes."""

from typing import Any

from kdl_nipype.runtime.jit import inlined


@inlined
def minus(p: Any, q: Any) -> Any:
    """Return the vector from `q` to `p`."""
    return p[0] - q[0], p[1] - q[1], p[2] - q[2]


@inlined
def dot(p: Any, q: Any) -> Any:
    """Return the scalar product of `p` and `q`."""
    return p[0] * q[0] + p[1] * q[1] + p[2] * q[2]


@inlined
def scaled(p: Any, factor: Any) -> Any:
    """Return `p` times `factor`."""
    return p[0] * factor, p[1] * factor, p[2] * factor
