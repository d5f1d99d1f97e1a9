"""What the threads of a process share, such as the global random generators, and how a call leaves it unchanged."""

import contextlib
import multiprocessing
import os
import random
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import threadpoolctl  # noqa: F401  # it sets an environment variable when it is imported, which no later call should

_SET_BY_TORCH = "TORCHINDUCTOR_CACHE_DIR"  # the environment variable that its first optimiser sets

_turn = threading.RLock()


def _new_turn() -> None:
    """A forked child lacks the thread that may hold the lock, and would wait for ever."""
    global _turn
    _turn = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_turn)


def _torch_generator() -> Any:
    """None until torch is imported, which another thread may be doing just now."""
    return getattr(sys.modules.get("torch"), "default_generator", None)


def _unseed_torch() -> None:
    """Torch begins with a random seed, so that is the state of a process that had not imported it."""
    if generator := _torch_generator():
        generator.seed()


def seed_generators(seed: int) -> None:
    """Seed the global generators as Stable-Baselines3 does, but not those of the caller's GPUs."""
    random.seed(seed)
    np.random.seed(seed)
    if generator := _torch_generator():
        generator.manual_seed(seed)


@contextlib.contextmanager
def process_state_kept() -> Iterator[None]:
    """Afterwards the global generators, the warning filters and multiprocessing's start method are as they were.

    The generators are those of `random`, numpy and torch's CPU. Threads take turns, so a block must not wait for
    another thread that enters one. Within a thread, blocks may be nested.
    """
    with _turn, warnings.catch_warnings(), contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state(legacy=False))
        if generator := _torch_generator():
            restore.callback(generator.set_state, generator.get_state())
        else:
            restore.callback(_unseed_torch)
        if multiprocessing.get_start_method(allow_none=True) is None:  # a progress bar's lock would fix it
            restore.callback(multiprocessing.set_start_method, None, force=True)
        if _SET_BY_TORCH not in os.environ:
            restore.callback(os.environ.pop, _SET_BY_TORCH, None)
        yield
