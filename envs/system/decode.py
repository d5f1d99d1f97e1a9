"""The decode-and-forward link (docs/model.md).

A sender is a relay with P > 0. Every sender must decode, and they then co-phase their signals:

    up_q   = min over the senders of β·P_q·g_q / relay_noise        the message of terminal q; 0 with no sender
    down_q = (Σ sqrt(P·g_q))² / terminal_noise                      at terminal q

One-way, S2 gets the rate of min(up_1, down_2). Two-way, both messages reach a relay at once, so the rates

    a = rate(min(up_2, down_1))    at S1        b = rate(min(up_1, down_2))    at S2

may add up to no more than m = rate(min over the senders of β·Q / relay_noise). Where they would, the point with the
greatest sum and the greatest minimum is taken.

`k` is `Constants.record`, and `gains` is [terminal, relay].
"""

import math

import numpy as np

from ...support.jit import inline_kernel
from .radio import rate_bps, received_w, snr_for
from .record import System


@inline_kernel
def rates_bps(
    k: System, gains: np.ndarray, split: np.ndarray, power_w: np.ndarray, added: float
) -> tuple[float, float]:
    """The rates at S1 and S2, for splits and powers [relay]. One-way, S2 has the SNR `added` besides down_2."""
    from_s1_w = from_s2_w = from_both_w = np.inf
    amplitude1 = amplitude2 = 0.0
    for l in range(power_w.size):
        if power_w[l] > 0.0:
            from_s1_w = min(from_s1_w, split[l] * k.power1_w * gains[0, l])
            from_s2_w = min(from_s2_w, split[l] * k.power2_w * gains[1, l])
            from_both_w = min(from_both_w, split[l] * received_w(k, gains, l))
            amplitude1 += math.sqrt(power_w[l] * gains[0, l])
            amplitude2 += math.sqrt(power_w[l] * gains[1, l])
    if from_both_w == np.inf:
        return 0.0, 0.0
    b = rate_bps(k, min(from_s1_w / k.relay_noise_w, amplitude2 * amplitude2 / k.terminal_noise_w + added))
    if k.one_way:
        return 0.0, b
    a = rate_bps(k, min(from_s2_w / k.relay_noise_w, amplitude1 * amplitude1 / k.terminal_noise_w))
    m = rate_bps(k, from_both_w / k.relay_noise_w)
    if a + b <= m:
        return a, b
    # R_1 = min(max(m/2, m − b), a) and R_2 = m − R_1, written so that a rate far below m keeps its digits.
    return min(max(m / 2, m - b), a), min(max(m / 2, m - a), b)


@inline_kernel
def least_split(k: System, gains: np.ndarray, l: int, rate1_bps: float, rate2_bps: float) -> float:
    """The split that a sender needs to decode these rates, with SNR(R) for the SNR that gives a rate:

    β = relay_noise·max(SNR(R_2)/(P1·g1), SNR(R_1)/(P2·g2), SNR(R_1 + R_2)/Q)
    """
    split = snr_for(k, rate2_bps) / (k.power1_w * gains[0, l]) if rate2_bps > 0.0 else 0.0
    if rate1_bps > 0.0:
        split = max(split, snr_for(k, rate1_bps) / (k.power2_w * gains[1, l]))
        split = max(split, snr_for(k, rate1_bps + rate2_bps) / received_w(k, gains, l))
    return k.relay_noise_w * split
