"""The amplify-and-forward link (docs/model.md).

A relay keeps the share β of the power Q that it receives, adds its own noise, and scales the sum to its power P. So its
amplifier's power gain is

    w² = P / (β·Q + relay_noise)

The relays co-phase their signals, so amplitudes add up. Each terminal cancels its own signal, and is left with the
other's, with its own noise, and with the noise that the relays forward:

    SNR_1 = P2·(Σ sqrt(w²·β·g1·g2))² / (terminal_noise + relay_noise·Σ w²·g1)        at S1; swap 1 and 2 for S2

`k` is `Constants.record`, `gains` is [terminal, relay], and `l` is a relay.
"""

import math

import numpy as np

from ...support.jit import inline_kernel
from .radio import received_w
from .record import System


@inline_kernel
def relay_terms(k: System, gains: np.ndarray, l: int, split: float, power_w: float) -> tuple[float, float, float]:
    """One relay's terms of the three sums: the amplitude sqrt(w²·β·g1·g2), and the noise gains w²·g1 and w²·g2."""
    amplifier_gain = power_w / (split * received_w(k, gains, l) + k.relay_noise_w)
    amplitude = math.sqrt(amplifier_gain * split * gains[0, l] * gains[1, l])
    return amplitude, amplifier_gain * gains[0, l], amplifier_gain * gains[1, l]


@inline_kernel
def summed_terms(k: System, gains: np.ndarray, split: np.ndarray, power_w: np.ndarray) -> tuple[float, float, float]:
    """The sums of `relay_terms` over the relays. An idle relay has zero power."""
    amplitude = forwarded1 = forwarded2 = 0.0
    for l in range(power_w.size):
        if power_w[l] > 0.0:
            own, to_s1, to_s2 = relay_terms(k, gains, l, split[l], power_w[l])
            amplitude += own
            forwarded1 += to_s1
            forwarded2 += to_s2
    return amplitude, forwarded1, forwarded2


@inline_kernel
def terminal_snrs(k: System, amplitude: float, forwarded1: float, forwarded2: float) -> tuple[float, float]:
    """From the three sums, SNR_1 = P2·amplitude² / (terminal_noise + relay_noise·forwarded1), and SNR_2 likewise."""
    signal = amplitude * amplitude
    return (
        k.power2_w * signal / (k.terminal_noise_w + k.relay_noise_w * forwarded1),
        k.power1_w * signal / (k.terminal_noise_w + k.relay_noise_w * forwarded2),
    )


@inline_kernel
def snrs(k: System, gains: np.ndarray, split: np.ndarray, power_w: np.ndarray) -> tuple[float, float]:
    """The SNR at each terminal, for splits and powers [relay]."""
    amplitude, forwarded1, forwarded2 = summed_terms(k, gains, split, power_w)
    return terminal_snrs(k, amplitude, forwarded1, forwarded2)


@inline_kernel
def factor_to_reach(k: System, snr: float, amplitude: float, forwarded1: float, forwarded2: float) -> float:
    """The factor c on all powers at which every receiving terminal just has this SNR, or infinity if none does.

    Both amplitude² and the noise gains grow in proportion to c, so `terminal_snrs` solves to

        c = SNR·terminal_noise / (P1·amplitude² − SNR·relay_noise·forwarded2)        for S2, and likewise for S1
    """
    signal = amplitude * amplitude
    noise_w = snr * k.relay_noise_w
    margin_w = k.power1_w * signal - noise_w * forwarded2
    if not k.one_way:
        margin_w = min(margin_w, k.power2_w * signal - noise_w * forwarded1)
    return snr * k.terminal_noise_w / margin_w if margin_w > 0 else np.inf
