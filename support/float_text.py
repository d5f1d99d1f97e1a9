"""`repr` for many floats at once. One at a time, a row of results takes half as long to spell as to play.

`repr` gives the fewest digits that read back as the same float, and of those the closest. Nearly every result of a
calculation needs 15 to 17. Those are worked out here with arrays, and all other floats are left to `repr` itself.
"""

import numpy as np

_MOST_DIGITS, _FEWEST_DIGITS = 17, 15
_LEAST, _BEYOND = 1e-99, 1e14  # between them, an exponent has two digits, and some digit follows the decimal point
_LEAST_PLAIN = -4  # below this exponent, `repr` uses scientific notation
_DOUBT = 1e-6  # of the last digit: far more than the rounding errors here
_FEW = 200  # floats, for which `repr` is quicker
_FOUR_DIGITS = np.array([b"%04d" % number for number in range(10_000)])


def _halves(x: np.ndarray | float) -> tuple[np.ndarray | float, np.ndarray | float]:
    """Two terms of 26 bits each, whose products are exact."""
    shifted = (2.0**27 + 1) * x
    high = shifted - (shifted - x)
    return high, x - high


def _product_error(values: np.ndarray, factor: int) -> np.ndarray:
    """What rounding takes from `values * float(factor)`, by Dekker's method."""
    rounded = float(factor)
    (high, low), (factor_high, factor_low) = _halves(values), _halves(rounded)
    error = high * factor_high - values * rounded + high * factor_low + low * factor_high + low * factor_low
    return error + values * float(factor - int(rounded))


def _shortest_digits(values: np.ndarray, exponent: int) -> tuple[np.ndarray, np.ndarray]:
    """Each value's digits as an integer, filled up to 17 with zeros, and their count, which is 0 if in doubt."""
    scale = 10 ** (_MOST_DIGITS - 1 - exponent)
    rounded = (values * float(scale)).astype(np.int64)
    thousands = rounded // 1000 * 1000
    rest = (rounded - thousands) + _product_error(values, scale)
    reach = np.spacing(values) * (scale / 2)  # a decimal that is closer than this reads back as the value
    in_doubt = np.frexp(values)[0] == 0.5  # below a power of two, the reach is shorter
    last_digits, counts = rest, np.full(len(values), _MOST_DIGITS + 1)
    for step in (1, 10, 100, 1000):
        nearest = step * np.rint(rest / step)
        distance = abs(rest - nearest)
        in_doubt |= (abs(distance - reach) < _DOUBT) | (distance > step / 2 - _DOUBT)
        last_digits = np.where(distance < reach, nearest, last_digits)
        counts -= distance < reach
    digits = thousands + last_digits.astype(np.int64)
    in_doubt |= (digits < 10 ** (_MOST_DIGITS - 1)) | (digits >= 10**_MOST_DIGITS)  # the exponent was one off
    return digits, np.where(in_doubt, 0, counts)


def _spelled(digits: np.ndarray, count: int, exponent: int) -> np.ndarray:
    """The first `count` digits, with the decimal point or the exponent where `repr` puts it."""
    fours = np.stack([digits // 10**power for power in (16, 12, 8, 4, 0)], axis=1)
    fours[:, 1:] -= 10_000 * fours[:, :-1]
    signs = _FOUR_DIGITS.take(fours).view(np.uint8)[:, -_MOST_DIGITS:]

    def part(start: int, stop: int) -> np.ndarray:
        return signs[:, start:stop].view(f"S{stop - start}")[:, 0]

    if exponent < _LEAST_PLAIN:
        return part(0, 1) + b"." + part(1, count) + b"e%03d" % exponent
    if exponent < 0:
        return b"0." + b"0" * (-exponent - 1) + part(0, count)
    return part(0, exponent + 1) + b"." + part(exponent + 1, count)


def float_texts(values: np.ndarray) -> np.ndarray:
    """`repr` of each float64 of a vector, in an array of bytes."""
    texts = np.zeros(len(values), "S24")
    usual = np.flatnonzero((values > _LEAST) & (values < _BEYOND))
    exponents = np.floor(np.log10(values[usual]))
    for exponent in map(int, np.unique(exponents)):
        if len(places := usual[exponents == exponent]) > _FEW:
            digits, counts = _shortest_digits(values[places], exponent)
            for count in range(_FEWEST_DIGITS, _MOST_DIGITS + 1):
                texts[places[counts == count]] = _spelled(digits[counts == count], count, exponent)
    left = texts == b""
    texts[left] = list(map(repr, values[left].tolist()))
    return texts
