"""Kernels: functions that `numba.njit` compiles on first use, and `kernel_cache.py` keeps on disk."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .kernel_cache import keep_on_disk

F = TypeVar("F", bound=Callable[..., object])

# The options `_nrt` and `forceinline` are not in numba's reference, so only the versions from the oldest tested to the
# newest get them. Any other gives the same results, but takes twice as long to optimise a slot.
_IS_TESTED = (0, 61) <= tuple(map(int, numba.__version__.split(".")[:2])) <= (0, 68)


def _with_attributes(value: Any) -> Any:
    """The argument, with a view in place of each structured array, whose elements have their fields as attributes."""
    if isinstance(value, np.ndarray) and value.dtype.type is np.void:
        return value.view((np.record, value.dtype))
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_with_attributes, value))
    return value


def _interpreted(function: F) -> F:
    """The kernel as plain Python. As in compiled code, fields are attributes, and numbers overflow in silence."""

    @functools.wraps(function)
    def call(*arguments: object, **named: object) -> object:
        with np.errstate(all="ignore"):
            return function(*_with_attributes(arguments), **named)

    return cast(F, call)


def _compile(function: F, allocates: bool = False, inline: bool = False, fastmath: set[str] | bool = False) -> F:
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    # Each option is set for every kernel. One that is left out is inherited from whichever caller is compiled first.
    options: dict[str, object] = {"error_model": "numpy", "fastmath": fastmath}
    if _IS_TESTED:
        options |= {"_nrt": allocates, "forceinline": inline}
    compiled = numba.njit(**options)(function)
    keep_on_disk(compiled, options)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return _compile(function, allocates=True)


def tight_kernel(function: F) -> F:
    """Compile a function that allocates nothing, without the reference counting that dominates tiny loops.

    It must not return an array to a `kernel`, which would release a reference that was never counted.
    """
    return _compile(function)


def inline_kernel(function: F) -> F:
    """A `tight_kernel` that is always inlined: passing many arrays costs more than a small function's work."""
    return _compile(function, inline=True)


def simd_kernel(function: F) -> F:
    """A `tight_kernel` whose sums may be reordered for vector instructions. Not for the physics."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "arcp"})
