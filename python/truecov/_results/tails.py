"""What `outliers=` does to the tails of an error, which a small sample may not show."""

from typing import NamedTuple

import numpy as np

from .._base.values import Array


class Outliers(NamedTuple):
    """Gaussian noise that is `factor` times as large with this `probability`."""

    probability: float = 0.0
    factor: float = 1.0

    @property
    def share(self) -> float:
        """Of the noise's variance."""
        usual = 1 - self.probability
        return 1 - usual / (usual + self.probability * self.factor * self.factor) if usual else 1.0

    @property
    def excess(self) -> float:
        """The noise's kurtosis less 3. No linear function of the noise has more."""
        p, share = self.probability, self.share
        return max(3 * (share**2 / p + (1 - share) ** 2 / (1 - p) - 1), 0) if 0 < p < 1 else 0.0

    def kurtosis(self, sampled: Array, trials: Array, unseen: float) -> Array:
        """The sample's, raised by what so many more outliers among the trials could add.

        It is at least 3, since few trials often show tails that are too light.
        """
        own = np.fmax(sampled, 3)
        added = self.excess * unseen / np.maximum(trials * self.probability, unseen)
        return np.asarray(np.maximum(own, np.minimum(own + added, 3 + self.excess)))
