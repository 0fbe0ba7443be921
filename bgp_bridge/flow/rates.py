"""Rates as they travel: IEEE 754 single precision, where zero means discard (RFC 8955, 7.1)."""

import math
import struct

_SINGLE = struct.Struct("!f")
_SMALLEST = 2.0**-149


def as_sent(rate: float) -> float:
    """The nearest rate that the wire can carry. It is never zero, which would discard.

    Raises ValueError for a rate that is not positive, or is finite and too large.
    """
    if not rate > 0:
        raise ValueError("a rate must be above zero; to drop all traffic, use discard")
    try:
        nearest: float = _SINGLE.unpack(_SINGLE.pack(rate))[0]
    except OverflowError:
        raise ValueError("the rate is above 3.4e38, the largest that BGP can carry") from None
    return max(nearest, _SMALLEST)


def rate_text(rate: float) -> str:
    """A sent rate in decimal: a whole number exactly, any other in the fewest digits it needs."""
    if math.isinf(rate):
        return "infinity"
    if rate.is_integer():
        return str(int(rate))
    digits = next(n for n in range(1, 10) if as_sent(float(f"{rate:.{n}g}")) == rate)
    # Eight digits can pin a float down and still misstate it, as 1250000.4 does 1250000.375.
    exact = repr(rate)
    return exact if len(exact) <= 12 else f"{rate:.{digits}g}"
