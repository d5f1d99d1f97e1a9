"""The outage of a one-way relay, as an integral over its first hop. It uses nothing of the simulator."""

import math
from collections.abc import Callable

from scipy.integrate import quad
from scipy.special import gammainc

_TAIL = 50.0  # times its mean, which a gain passes with a probability below 1e-10 for any m


def two_hop_outage(least_first: float, least_second: Callable[[float], float], nakagami_m: float = 1.0) -> float:
    """The probability that a relay fails, where each hop's power gain is gamma distributed with a mean of 1.

        outage = F(least_first) + ∫ f(g)·F(least_second(g)) dg        over g > least_first

    Args:
        least_first: the first hop's gain below which no second hop suffices.
        least_second: the gain that the second hop needs, given a first hop's above that.
        nakagami_m: the shape of the density f and the distribution F; 1 is Rayleigh fading.
    """
    m = nakagami_m

    def integrand(log_excess: float) -> float:
        """Over log(g − least_first), since at a high SNR most of the integral lies just above `least_first`."""
        excess = math.exp(log_excess)
        gain = least_first + excess
        density = math.exp(m * math.log(m * gain) - m * gain - math.lgamma(m)) / gain
        return excess * density * gammainc(m, m * least_second(gain))

    if least_first >= _TAIL:
        return 1.0
    second_fails, _ = quad(integrand, math.log(least_first * 1e-10), math.log(_TAIL), epsabs=0, epsrel=1e-7, limit=200)
    return min(float(gammainc(m, m * least_first)) + second_fails, 1.0)
