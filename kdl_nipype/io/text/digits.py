"""Numbers to text and back inside kernels, for tables too long for Python's own loops."""

import math

import numpy as np

from kdl_nipype.runtime.jit import inlined

# The most bytes that one number takes as text. Chosen, with a sign, 16 digits and ".0" in view.
WIDEST = 20

_ZERO, _POINT, _PLUS, _MINUS, _E = b"0.+-e"
_INFINITY = tuple(b"inf")
_POWERS = np.array([float(10**n) for n in range(200)])  # exact up to the 22nd


@inlined
def put_whole(value: int, least_width: int, text: np.ndarray, at: int) -> int:
    """Write the digits of a number that is not negative, and return where they end."""
    width = least_width
    while value >= _POWERS[width]:
        width += 1
    rest = np.uint64(value)
    for place in range(at + width - 1, at - 1, -1):
        text[np.uint64(place)] = np.uint64(_ZERO) + rest % np.uint64(10)
        rest //= np.uint64(10)
    return at + width


@inlined
def put_rounded(value: float, text: np.ndarray, at: int) -> int:
    """Write what Python would print once `value` is rounded to 7 digits, and nothing for NaN."""
    if math.isnan(value):
        return at
    text[at] = _MINUS
    at, value = at + (math.copysign(1, value) < 0), abs(value)
    if math.isinf(value):
        text[at], text[at + 1], text[at + 2] = _INFINITY
        return at + 3
    exponent = math.floor(math.log10(value)) if value else 0
    digits = int(np.rint(_shifted(value, 6 - exponent)))
    if digits == 10**7:
        digits, exponent = 10**6, exponent + 1
    plain = -4 <= exponent < 16
    decimals = 6 - exponent if plain else 6
    if decimals < 1:
        digits, decimals = digits * int(_POWERS[1 - decimals]), 1
    while decimals > plain and digits % 10 == 0:
        digits, decimals = digits // 10, decimals - 1
    whole, fraction = divmod(digits, int(_POWERS[decimals]))
    at = put_whole(whole, 1, text, at)
    if decimals:
        text[at] = _POINT
        at = put_whole(fraction, decimals, text, at + 1)
    if plain:
        return at
    text[at], text[at + 1] = _E, _MINUS if exponent < 0 else _PLUS
    return put_whole(abs(exponent), 2, text, at + 2)


@inlined
def get_number(text: np.ndarray, at: int, stop: int) -> float:
    """Parse a number as `float` would, or return NaN for no text.

    It returns infinity for any text that it cannot parse exactly, which the caller leaves to
    `float`.
    """
    if at == stop:
        return np.nan
    sign = -1 if text[at] == _MINUS else 1
    start = at + (sign < 0)
    digits, at = _get_whole(0, text, start, stop)
    count, exponent = at - start, 0
    if at < stop and text[at] == _POINT:
        digits, end = _get_whole(digits, text, at + 1, stop)
        count, exponent, at = count + end - at - 1, at + 1 - end, end
    if at + 4 == stop and text[at] == _E and (text[at + 1] == _MINUS or text[at + 1] == _PLUS):
        power, end = _get_whole(0, text, at + 2, stop)
        exponent, at = exponent + (power if text[at + 1] == _PLUS else -power), end
    # Within these limits both factors are exact, and so the result is rounded only once.
    if at != stop or not 0 < count <= 15 or abs(exponent) > 22:
        return np.inf
    return sign * _shifted(float(digits), exponent)


@inlined
def _get_whole(value: int, text: np.ndarray, at: int, stop: int) -> tuple[int, int]:
    while at < stop and _ZERO <= text[np.uint64(at)] <= _ZERO + 9:
        value, at = 10 * value + text[np.uint64(at)] - _ZERO, at + 1
    return value, at


@inlined
def _shifted(value: float, exponent: int) -> float:
    """`value` times a power of 10, which may itself be too large for a float."""
    first = min(abs(exponent), len(_POWERS) - 1)
    factor, further = _POWERS[first], _POWERS[abs(exponent) - first]
    return value * factor * further if exponent > 0 else value / factor / further
