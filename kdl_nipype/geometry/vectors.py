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


@inlined
def affine_rows(m: Any) -> Any:
    """Return an affine's three rows as tuples, which stay in registers while arrays are written."""
    return (
        (m[0, 0], m[0, 1], m[0, 2], m[0, 3]),
        (m[1, 0], m[1, 1], m[1, 2], m[1, 3]),
        (m[2, 0], m[2, 1], m[2, 2], m[2, 3]),
    )


@inlined
def moved_by(rows: Any, p: Any) -> Any:
    """Return the point `p`, moved by the affine that has these `affine_rows`."""
    x, y, z = rows
    return dot(x, p) + x[3], dot(y, p) + y[3], dot(z, p) + z[3]
