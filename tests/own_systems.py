"""Links and utilities as a user would write them, for the tests and the benchmarks."""

import numpy as np


def hop_snrs(constants, gains, split, power_w):
    """[..., terminal, relay]: the SNR of the hop from each terminal to a relay, and of that from the relay to it."""
    up = np.reshape(constants.sent_power_w, (2, 1)) * gains * split[..., None, :] / constants.relay_noise_w
    return up, gains * power_w[..., None, :] / constants.terminal_noise_w


class Amplify:
    """The built-in link, written again."""

    monotone = True

    def snrs(self, constants, gains, split, power_w):
        sent_w = np.array(constants.sent_power_w)
        amplifier = power_w / (split * (sent_w @ gains) + constants.relay_noise_w)
        signal = np.sqrt(amplifier * split * gains[..., 0, :] * gains[..., 1, :]).sum(-1) ** 2
        forwarded = (amplifier[..., None, :] * gains).sum(-1)
        return sent_w[::-1] * signal[..., None] / (constants.terminal_noise_w + constants.relay_noise_w * forwarded)

    def rate_bps(self, constants, gains, direct_gain, split, power_w):
        return constants.rate_hz * np.log1p(self.snrs(constants, gains, split, power_w)) / np.log(2)


class Distorted(Amplify):
    """Distortion in proportion to the signal."""

    def __init__(self, kappa=0.1):
        self.kappa = kappa

    def snrs(self, constants, gains, split, power_w):
        snrs = super().snrs(constants, gains, split, power_w)
        return snrs / (1 + self.kappa**2 * snrs)


class Overheard(Amplify):
    """The terminals also hear each other, so silence has a rate."""

    def snrs(self, constants, gains, split, power_w):
        return super().snrs(constants, gains, split, power_w) + 1.5


class Reflecting(Amplify):
    """A selected relay also reflects the signal, which takes no power."""

    def snrs(self, constants, gains, split, power_w):
        return super().snrs(constants, gains, split, power_w) + 1e3 * (split * gains[..., 0, :]).sum(-1)[..., None]


class Overdriven(Amplify):
    """Its distortion grows faster than its power, so it is not monotone, whatever it claims."""

    def __init__(self, monotone):
        self.monotone = monotone

    def snrs(self, constants, gains, split, power_w):
        drive = (power_w / constants.max_relay_power_w).max(-1)[..., None]
        return super().snrs(constants, gains, split, power_w) / (1 + 50 * drive**3)


def fair(rate_bps):
    return 1e6 * np.log1p(rate_bps / 1e6).sum(-1)


def stepped(rate_bps):
    """Each terminal gets a whole number of Mbit/s."""
    return 1e6 * np.floor(rate_bps / 1e6).sum(-1)


def tiny(rate_bps):
    """Of another size than a rate, and above 0 in silence."""
    return 1e-9 * (1 + np.sqrt(rate_bps.max(-1)))
