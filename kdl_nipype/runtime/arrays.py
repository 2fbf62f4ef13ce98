"""The types of a kernel's array arguments, which let it be compiled before its first call.

Each is a C-contiguous array, and the digit in its name is its number of dimensions. To a type
checker they are all plain arrays.
"""

from typing import Annotated, NamedTuple

import numpy as np


class Layout(NamedTuple):
    """The properties of an array for which numba compiles a separate version of a kernel."""

    dtype: str
    ndim: int
    readonly: bool = False


Floats1 = Annotated[np.ndarray, Layout("float32", 1)]
Floats2 = Annotated[np.ndarray, Layout("float32", 2)]
Floats3 = Annotated[np.ndarray, Layout("float32", 3)]
Floats4 = Annotated[np.ndarray, Layout("float32", 4)]
Doubles1 = Annotated[np.ndarray, Layout("float64", 1)]
Doubles2 = Annotated[np.ndarray, Layout("float64", 2)]
Doubles3 = Annotated[np.ndarray, Layout("float64", 3)]
Ints1 = Annotated[np.ndarray, Layout("int32", 1)]
Ints2 = Annotated[np.ndarray, Layout("int32", 2)]
Longs1 = Annotated[np.ndarray, Layout("int64", 1)]
Longs2 = Annotated[np.ndarray, Layout("int64", 2)]
Bytes1 = Annotated[np.ndarray, Layout("uint8", 1)]
Bytes3 = Annotated[np.ndarray, Layout("uint8", 3)]
SignedBytes1 = Annotated[np.ndarray, Layout("int8", 1)]
Flags1 = Annotated[np.ndarray, Layout("bool", 1)]
Flags3 = Annotated[np.ndarray, Layout("bool", 3)]

# This holds the user's own points, or values at them: see `geometry.resampling.read_only`.
Points = Annotated[np.ndarray, Layout("float32", 2, readonly=True)]
