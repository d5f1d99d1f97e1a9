"""What goes on around compilation: clocks that leave it out, and telling others that it has begun."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from numba.core import event

from .collector import collector_resting

_waiting: list[Callable[[], None]] = []


class _CompileClock(event.Listener):
    """Adds up the time for which numba holds its compiler's lock, which it takes again for each kernel called."""

    def __init__(self) -> None:
        self.seconds = self.cpu_seconds = 0.0
        self.depth = 0

    def _add(self, sign: int) -> None:
        self.seconds += sign * time.perf_counter()
        self.cpu_seconds += sign * time.process_time()

    def on_start(self, _: event.Event | None) -> None:
        self.depth += 1
        if self.depth == 1:
            self._add(-1)

    def on_end(self, _: event.Event | None) -> None:
        self.depth -= 1
        if self.depth == 0:
            self._add(+1)


_clock = _CompileClock()
event.register("numba:compiler_lock", _clock)


def running_clocks() -> tuple[float, float]:
    """Wall and CPU seconds, on clocks that stand still while any kernel is compiled or loaded."""
    if _clock.depth:  # another thread is compiling, and the sums lack the time at which it will end
        return -_clock.seconds, -_clock.cpu_seconds
    return time.perf_counter() - _clock.seconds, time.process_time() - _clock.cpu_seconds


@contextlib.contextmanager
def when_compiling(callback: Callable[[], None]) -> Iterator[None]:
    """Call back once, at the first kernel meanwhile that is not in the cache."""
    _waiting.append(callback)
    try:
        yield
    finally:
        if callback in _waiting:
            _waiting.remove(callback)


def tell_waiting() -> None:
    """A kernel is not in the cache: call back those who asked `when_compiling`."""
    while _waiting:
        _waiting.pop()()


def announce() -> None:
    """Tell the user what the wait is for."""
    print("compiling ehrelay's kernels for this machine: this is done once, and kept for later runs", file=sys.stderr)


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Surrounds finding, awaiting and compiling a kernel. The clocks stand still, and so does the cycle collector."""
    with collector_resting():
        _clock.on_start(None)
        try:
            yield
        finally:
            _clock.on_end(None)


class Stopwatch:
    """Adds up the time spent in its `with` blocks, on the `running_clocks`."""

    def __init__(self) -> None:
        self.seconds = self.cpu_seconds = 0.0

    def __enter__(self) -> None:
        self._start = running_clocks()

    def __exit__(self, *_: object) -> None:
        seconds, cpu_seconds = running_clocks()
        self.seconds += seconds - self._start[0]
        self.cpu_seconds += cpu_seconds - self._start[1]
