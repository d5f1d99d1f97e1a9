"""`float_texts` against `repr`."""

import numpy as np
import pytest

from ehrelay.support.float_text import float_texts

RNG = np.random.default_rng(0)
STEPS = np.arange(-300, 300)


def neighbours(values):
    return (np.array(values).view(np.int64)[:, None] + STEPS).view(float).ravel()


CASES = {
    "every magnitude": 10 ** RNG.uniform(-105, 20, 100_000),
    "any bits": RNG.integers(-(2**63), 2**63, 5000).view(float),
    "few digits": np.concatenate([RNG.uniform(0, 100, 1000).round(places) for places in range(17)]),
    "ties between decimals": RNG.integers(2**40, 2**53, 30_000) / 2.0 ** RNG.integers(0, 16, 30_000),
    "around powers of two": neighbours([2.0**power for power in range(-60, 50)]),
    "around powers of ten": neighbours([10.0**power for power in range(-30, 17)]),
    "special": np.array([0.0, -0.0, np.inf, -np.inf, np.nan, 5e-324, -2.2250738585072014e-308] * 300),
    "none": np.array([]),
}


@pytest.mark.parametrize("case", CASES)
def test_floats_are_spelled_as_by_repr(case):
    assert float_texts(CASES[case]).astype(str).tolist() == list(map(repr, CASES[case].tolist()))
