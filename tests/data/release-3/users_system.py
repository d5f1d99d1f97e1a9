import numpy as np


class Impaired:
    monotone = True

    def __init__(self, kappa):
        self.kappa = kappa

    def rate_bps(self, constants, gains, direct_gain, split, power_w):
        up = np.reshape(constants.sent_power_w, (2, 1)) * gains * split[..., None, :] / constants.relay_noise_w
        down = gains * power_w[..., None, :] / constants.terminal_noise_w
        snr = np.minimum(up[..., ::-1, :], down).max(axis=-1)
        return constants.rate_hz * np.log2(1 + snr / (1 + self.kappa**2 * snr))


weak, strong = Impaired(0.1), Impaired(0.4)


def fair(rate_bps):
    return 1e6 * np.log1p(rate_bps / 1e6).sum(axis=-1)
