"""The amplify-and-forward SNR in the solvers' units, for the GP, the dual method and the bound's chords.

With the power p, the split β and z = p/(1 − d + d/β), `envs/system/amplify.py` becomes

    SNR_q = (Σ sqrt(A_q·z))² / (1 + Σ C_q·z/β)

    A_1 = P2·g1·g2·unit / (Q'·terminal_noise)        C_1 = g1·relay_noise·unit / (Q'·terminal_noise)

where `unit` is the relay's unit of power. This is exact for Q' = Q + relay_noise and d = relay_noise/Q'. The paper
drops that noise from the amplifier gain: Q' = Q, d = 0 and z = p.
"""

from typing import NamedTuple

import numpy as np

from ...envs.system.amplify import snrs
from ...envs.system.physics import POWER, SPLIT, World
from ...envs.system.radio import rate_bps, received_w, weaker
from ...envs.system.utility import receiving
from ...support.jit import kernel
from .problem import Plan, Point, Problem, Terms, carry_out
from .units import Units


class Coefficients(NamedTuple):
    """Those of the SNR. The terminals are those that receive: two, or one-way one."""

    signal: np.ndarray  # A [slot, terminal, relay]
    noise: np.ndarray  # C [slot, terminal, relay]
    offset: np.ndarray  # d [slot, relay]

    def snrs(self, point: Point) -> np.ndarray:
        """The exact formula's SNRs [slot, terminal] of a schedule. With a split of 0, a sender forwards only noise."""
        split = point.split[:, None]
        offset = self.offset[:, None]
        z_per_split = (point.selected * point.power)[:, None] / (split * (1 - offset) + offset)
        amplitude = np.sqrt(self.signal * z_per_split * split).sum(axis=2)
        return amplitude**2 / (1 + (self.noise * z_per_split).sum(axis=2))


@kernel
def _fill(world: World, power_w: np.ndarray, exact: bool, out: Coefficients) -> None:
    k, gains = world.k, world.gains
    slots, terminals, relays = out.signal.shape
    own_noise_w = k.relay_noise_w if exact else 0.0
    for b in range(slots):
        for l in range(relays):
            input_w = received_w(k, gains[b], l) + own_noise_w
            if input_w <= 0:
                continue
            out.offset[b, l] = own_noise_w / input_w
            for q in range(terminals):
                at = q + 2 - terminals  # the terminal that receives; the other sends
                per_gain = gains[b, at, l] * (power_w[b, l] / k.terminal_noise_w / input_w)
                out.signal[b, q, l] = per_gain * gains[b, 1 - at, l] * (k.power1_w if at else k.power2_w)
                out.noise[b, q, l] = per_gain * k.relay_noise_w


def find_coefficients(problem: Problem, exact: bool) -> Coefficients:
    """The coefficients of a problem, exact or as the paper has them."""
    slots, relays = problem.shape
    shape = (slots, receiving(problem.instance.constants), relays)
    found = Coefficients(np.zeros(shape), np.zeros(shape), np.zeros(problem.shape))
    _fill(problem.world, problem.units.power_w, exact, found)
    return found


@kernel
def replay(world: World, units: Units, terms: Terms, point: Point) -> Plan:
    """`Problem.replay` within a kernel, for amplify-and-forward under `sum` or `min`."""
    k, outcome = world.k, carry_out(world, units, terms, point)
    sum_bps, min_bps = 0.0, np.inf
    for b in range(len(outcome)):
        snr1, snr2 = snrs(k, world.gains[b], outcome[b, SPLIT], outcome[b, POWER])
        rate1, rate2 = rate_bps(k, snr1), rate_bps(k, snr2)
        sum_bps = sum_bps + rate1 + rate2
        min_bps = min(min_bps, weaker(k, rate1, rate2))
    return Plan(min_bps if terms.least_counts else sum_bps, outcome)
