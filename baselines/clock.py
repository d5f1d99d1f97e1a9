"""A solver's time limit."""

import math
import time


class Clock:
    def __init__(self, limit_s: float | None = None) -> None:
        self._start = time.perf_counter()
        self._limit_s = math.inf if limit_s is None else limit_s

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self._start

    @property
    def left_s(self) -> float:
        return max(self._limit_s - self.elapsed_s, 0.0)

    @property
    def expired(self) -> bool:
        return self.elapsed_s >= self._limit_s
