"""The renewable harvests that a slot may bring. A controller chooses its action before it knows which one comes."""

from typing import NamedTuple

import numpy as np

_MOST_LISTED = 32  # a law with no more outcomes than this is kept whole
_MOST_BURSTS = 0.8  # the likeliest patterns of bursts stand for all if they are this likely; else some draws do
_PARTS = 12  # any other is cut into so many equally likely parts
_EXTREME_CHANCE = 0.01  # of the lowest harvest, and of the highest: the means of the parts would hide both


class Harvests(NamedTuple):
    """A few outcomes of one slot's renewable power, at all relays at once."""

    renewable_w: np.ndarray  # [outcome, relay], or [episode, outcome, relay]
    chances: np.ndarray  # [outcome]

    @classmethod
    def of(cls, drawn_w: np.ndarray) -> "Harvests":
        """The outcomes that stand for independent draws [draw, relay]."""
        distinct_w, counts = np.unique(drawn_w, axis=0, return_counts=True)
        if len(distinct_w) > _MOST_LISTED and ((drawn_w == 0) | (drawn_w == drawn_w.max(axis=0))).all():
            # In a few parts, one relay's bursts would hide behind another's, and it would never be worth asking.
            likeliest = np.argsort(-counts, stable=True)[:_MOST_LISTED]
            if counts[likeliest].sum() < _MOST_BURSTS * len(drawn_w):
                return cls.of(drawn_w[:_MOST_LISTED])
            distinct_w, counts = distinct_w[likeliest], counts[likeliest]
        if len(distinct_w) <= _MOST_LISTED:
            return cls(distinct_w, counts / counts.sum())
        by_size_w = np.sort(drawn_w, axis=0)
        parts_w = np.array([part.mean(axis=0) for part in np.array_split(by_size_w, _PARTS)])
        # The relays' parts are paired as the first draws are, so that relays with the same weather stay alike.
        tie_breaks = np.random.default_rng(0).random(parts_w.shape)
        ranks = np.lexsort((tie_breaks, drawn_w[:_PARTS]), axis=0).argsort(axis=0)
        outcomes_w = np.vstack([np.take_along_axis(parts_w, ranks, axis=0), by_size_w[[0, -1]]])
        return cls(outcomes_w, np.append(np.full(_PARTS, (1 - 2 * _EXTREME_CHANCE) / _PARTS), [_EXTREME_CHANCE] * 2))

    def around(self, forecast_w: np.ndarray) -> "Harvests":
        """These outcomes, scaled for each episode so that their mean is that of its forecast [episode, relay]."""
        if not (mean_w := (self.chances @ self.renewable_w).mean()):
            return self
        return Harvests(forecast_w.mean(axis=1)[:, None, None] / mean_w * self.renewable_w, self.chances)
