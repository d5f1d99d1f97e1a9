"""What every link shares: the power that a relay receives, and the rate that an SNR gives.

`k` is `Constants.record`, and `l` is a relay.
"""

import math

import numpy as np

from ...support.jit import inline_kernel
from .record import System

_SMALL_SNR = 1e-3  # below it log(1 + SNR) loses digits; log1p keeps them, but is several times slower


@inline_kernel
def received_w(k: System, gains: np.ndarray, l: int) -> float:
    """Q = P1·g1 + P2·g2: the power that a relay receives from the terminals, for `gains` [terminal, relay]."""
    return k.power1_w * gains[0, l] + k.power2_w * gains[1, l]


@inline_kernel
def rate_bps(k: System, snr: float) -> float:
    """A terminal's rate: R = (1 − α)·(bandwidth/2)·log2(1 + SNR)."""
    nats = math.log(1.0 + snr) if snr > _SMALL_SNR else math.log1p(snr)
    return k.rate_hz * nats / math.log(2.0)


@inline_kernel
def snr_for(k: System, rate_bps: float) -> float:
    """The SNR that gives a rate: the inverse of `rate_bps`."""
    return math.expm1(rate_bps * math.log(2.0) / k.rate_hz)


@inline_kernel
def weaker(k: System, at_s1: float, at_s2: float) -> float:
    """The lesser of two rates or SNRs, among the terminals that receive: one-way, S1 does not count."""
    return at_s2 if k.one_way else min(at_s1, at_s2)
