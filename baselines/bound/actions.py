"""Actions of single slots: the columns of the master program, and what the beam search chooses from."""

from typing import NamedTuple

import numpy as np

from .energy import RF

# One relay's part in an action, in the units of `inner/units.py`. `choice` is IDLE, or 1 + the piece of the harvest in
# which the split lies; `rf` is that harvest. `root` = sqrt(z) and `value` are kept for `chords/` alone.
ACTION = np.dtype([("choice", np.int64), *((name, float) for name in ("split", "power", "rf", "root", "value"))])
IDLE = 0


class Actions(NamedTuple):
    """Actions of any slots, with their worths; where the least slot counts, the level to which each is scaled."""

    slot: np.ndarray  # [action]
    relays: np.ndarray  # [action, relay] of ACTION
    worth: np.ndarray  # [action]

    @staticmethod
    def idle(slot: np.ndarray, relays: int, worth: np.ndarray | float = 0.0) -> "Actions":
        """No relay selected, in each of these slots."""
        return Actions(slot, np.zeros((slot.size, relays), ACTION), np.full(slot.size, worth))

    @property
    def totals(self) -> np.ndarray:
        """Their (selection, power, RF harvest), as [kind, action, relay]."""
        return np.array([self.relays["choice"] != IDLE, self.relays["power"], self.relays["rf"]])

    def costs(self, prices: np.ndarray) -> np.ndarray:
        """What each costs at `prices` [kind, slot, relay]."""
        return np.einsum("kil,kil->i", self.totals, prices[: RF + 1, self.slot])

    def only(self, which: np.ndarray) -> "Actions":
        """Some of them, by a mask or by their numbers."""
        return Actions(self.slot[which], self.relays[which], self.worth[which])

    @staticmethod
    def joined(parts: list["Actions"]) -> "Actions":
        """All of `parts`, in order."""
        slot, relays, worth = (np.concatenate(each) for each in zip(*parts, strict=True))
        return Actions(slot, relays, worth)
