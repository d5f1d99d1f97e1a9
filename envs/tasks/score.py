"""What an episode's score is called, its unit, and which way is better."""

from dataclasses import dataclass
from typing import Any

import numpy as np

Values = Any  # a number or an array


@dataclass(frozen=True)
class Score:
    """How the scores of one utility are read and compared. A score is never negative.

    Attributes:
        name: the utility's, as commands and files have it.
        title: what tables and figures call the score, such as "mean delay".
        unit: such as "bit/s" or "s". It is empty for a bare number.
        lower_is_better: as for a delay.
        per_slot: whether the score is a sum over the slots, which tables and figures divide by their number.
        in_mbps: whether files give that figure in millions, in the column `rate_mbps`.
    """

    name: str
    title: str
    unit: str = ""
    lower_is_better: bool = False
    per_slot: bool = False
    in_mbps: bool = False

    @property
    def column(self) -> str:
        """The column of `shown` in the results and in a learning curve."""
        return "rate_mbps" if self.in_mbps else "score_per_slot" if self.per_slot else "score"

    @property
    def bound_column(self) -> str:
        """Likewise for the proven bound."""
        return self.column.replace("rate", "bound").replace("score", "bound")

    @property
    def difference_column(self) -> str:
        """Likewise for the paired differences."""
        return self.column.replace("rate", "difference")

    @property
    def column_size(self) -> float:
        """What 1 in that column is, in the score's unit."""
        return 1e6 if self.in_mbps else 1.0

    def shown(self, score: Values, slots: Values) -> Values:
        """The score of an episode with so many slots, as `column` holds it."""
        return score / self.column_size / (slots if self.per_slot else 1)

    @property
    def worst(self) -> float:
        """A value that every score is better than."""
        return np.inf if self.lower_is_better else -np.inf

    def gain(self, score: Values, other: Values) -> Values:
        """By how much a score is better than another: negative if it is worse."""
        return other - score if self.lower_is_better else score - other

    def beats(self, score: Values, other: Values, tolerance: float = 0.0) -> Values:
        """Whether a score is better than another by more than a relative tolerance. NaN beats nothing."""
        return score < other * (1 - tolerance) if self.lower_is_better else score > other * (1 + tolerance)

    def share(self, score: Values, of: Values) -> Values:
        """score ÷ of, or of ÷ score where lower is better. So a share below 1 is always the worse one."""
        return np.divide(of, score) if self.lower_is_better else np.divide(score, of)

    def best(self, scores: Values) -> Values:
        """The best along the first axis, leaving out NaN."""
        return (np.fmin if self.lower_is_better else np.fmax).reduce(scores)

    def tightest(self, bounds: Values) -> Values:
        """The strongest bound along the first axis, leaving out NaN: the lowest upper one, or the highest lower one."""
        return (np.fmax if self.lower_is_better else np.fmin).reduce(bounds)

    @property
    def bound_name(self) -> str:
        """What a proven limit of the score is called."""
        return "lower bound" if self.lower_is_better else "upper bound"
