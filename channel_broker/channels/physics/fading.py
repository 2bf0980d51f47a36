"""The distribution of a link's power gain. Its mean is 1."""

from dataclasses import dataclass

import numpy as np

from channel_broker.channels.air import Floats


@dataclass(frozen=True)
class Fading:
    """A Rician distribution: a steady path plus Gaussian scatter. With K = 0 it is Rayleigh."""

    k_factor: float  # power in the steady path over power in the scatter

    def exceeds(self, gain: Floats) -> Floats:
        """The probability of a gain above this."""
        if not self.k_factor:
            return np.exp(-gain)
        from scipy.special import chndtr  # slow to import, and only Rician fading needs it

        scaled = 2 * (self.k_factor + 1) * np.minimum(gain, 1e3)
        return 1 - chndtr(scaled, 2, 2 * self.k_factor)
