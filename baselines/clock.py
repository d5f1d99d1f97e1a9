"""A solver's time limit."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from ..support.compiling import running_clocks


class Clock:
    """Runs from when it is made, but not while a kernel is compiled or loaded. Without `limit_s` it never expires."""

    def __init__(self, limit_s: float | None = None) -> None:
        self._start = running_clocks()[0]
        self._limit_s = math.inf if limit_s is None else limit_s

    @contextmanager
    def limited_to(self, share: float) -> Iterator[None]:
        """Expire, within the block, after that share of the time left."""
        whole_s, self._limit_s = self._limit_s, min(self.elapsed_s + share * self.left_s, self._limit_s)
        try:
            yield
        finally:
            self._limit_s = whole_s

    @property
    def is_limited(self) -> bool:
        """Whether it can expire."""
        return self._limit_s < math.inf

    @property
    def elapsed_s(self) -> float:
        """The time since the start."""
        return running_clocks()[0] - self._start

    @property
    def left_s(self) -> float:
        """The time until the limit, or 0."""
        return max(self._limit_s - self.elapsed_s, 0.0)

    @property
    def expired(self) -> bool:
        """Whether the limit has passed."""
        return self.elapsed_s >= self._limit_s
