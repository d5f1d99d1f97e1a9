"""Which axis of an array is which. Sizes settle it where they can, and otherwise the user does."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations, permutations

import numpy as np

from ...support.errors import InputError
from ..system.constants import MAX_RELAYS
from .layout import AXES, EPISODE, FULL, RELAY, SLOT, TERMINAL, Axes

Shape = tuple[int, ...]
Sizes = Mapping[str, int]


def parse_axes(key: str, written: str | Sequence[str]) -> Axes:
    """An order of axes from a list of names, or a text such as "slot,relay,episode". Empty means "not given"."""
    words = re.findall(r"[a-z]+", (written if isinstance(written, str) else " ".join(map(str, written))).lower())
    order = tuple(word.removesuffix("s") for word in words)
    if written and (not order or len(set(order)) < len(order) or not set(order) <= set(AXES)):
        raise InputError(f"{key} = {written!r} is not allowed: list the file's axes in order, from {', '.join(AXES)}")
    return order


def sizes_of(shape: Shape, order: Axes) -> dict[str, int]:
    """The length of every axis. One that is left out has length 1, as MATLAB drops such axes from the end."""
    return dict.fromkeys(AXES, 1) | dict(zip(order, shape, strict=False))


def _orders(shape: Shape, stacked: bool, expected: Sizes) -> list[Axes]:
    """Every order that an array of this shape could have, the documented one first."""
    axes = AXES if stacked else FULL
    kept = [axes] if len(shape) == len(axes) else [axes[1:]] if len(shape) == len(axes) - 1 else []
    if len(shape) < len(axes) and (expected[RELAY] == 1 or not kept):
        kept.append(axes[-len(shape) - 1 : -1])  # one relay, whose axis was dropped
    orders = [order for each in kept if len(each) == len(shape) and SLOT in each for order in permutations(each)]
    sized = [(order, sizes_of(shape, order)) for order in orders]
    return [order for order, size in sized if size[RELAY] <= MAX_RELAYS and (size[TERMINAL] == 2 or not stacked)]


def _is_documented(order: Axes) -> bool:
    places = [AXES.index(axis) for axis in order if axis != TERMINAL]  # np.stack puts the terminals anywhere
    return places == sorted(places)


def settle_order(
    shape: Shape, stacked: bool, expected: Sizes, fits: Callable[[Axes], bool] = lambda _: True
) -> Axes | None:
    """The order of the axes, or None if it is in doubt.

    The documented order holds unless another agrees better with what is expected. Another holds only if it alone
    agrees in full, or alone is possible.

    Args:
        shape: of the array.
        stacked: whether it holds both terminals.
        expected: the number of relays and, if that is known, of slots.
        fits: whether the file's other arrays allow an order.
    """
    possible = _orders(shape, stacked, expected)
    orders = [order for order in possible if fits(order)] or possible
    # Orders that differ only in axes of length 1 give the same array.
    distinct: dict[Axes, Axes] = {}
    for order in orders:
        distinct.setdefault(tuple(axis for axis, length in zip(order, shape, strict=True) if length > 1), order)
    orders = list(distinct.values())
    agreed = {
        order: sum(sizes_of(shape, order)[axis] == length for axis, length in expected.items()) for order in orders
    }
    best = [order for order in orders if agreed[order] == max(agreed.values())]
    documented = [order for order in best if _is_documented(order)]
    if len(orders) == 1 and (documented or agreed[orders[0]] or len(orders) < len(possible)):
        return orders[0]
    if documented and (len(documented) == 1 or documented[0] in (AXES, AXES[1:], FULL, FULL[1:])):
        sizes = sizes_of(shape, documented[0])
        return documented[0] if agreed[documented[0]] or sizes[RELAY] <= sizes[SLOT] else None
    rival = any(_is_documented(order) and sizes_of(shape, order)[RELAY] == expected[RELAY] for order in orders)
    return best[0] if len(best) == 1 and agreed[best[0]] == len(expected) and not rival else None


def _long(lengths: Sequence[int]) -> list[int]:
    return [length for length in lengths if length != 1]


def without_spare_axes(shape: Shape, given: Axes, stacked: bool, expected: Sizes) -> Shape:
    """A shape with too many axes, without those of length 1, such as a simulator's for antennas and paths.

    An axis that is named may have length 1 as well. If the expected sizes do not tell which, nothing is dropped.

    Args:
        shape: of the array.
        given: the order that the user gave, or none.
        stacked: whether it holds both terminals.
        expected: the number of relays and, if that is known, of slots.
    """
    if len(shape) <= len(given or (AXES if stacked else FULL)):
        return shape
    if not given:
        return tuple(_long(shape))
    agreed = {}
    for kept in set(combinations(shape, len(given))):
        sizes = sizes_of(kept, given)
        if _long(kept) == _long(shape) and sizes[TERMINAL] == 1 + stacked:
            agreed[kept] = sum(sizes[axis] == length for axis, length in expected.items())
    best = [kept for kept in agreed if agreed[kept] == max(agreed.values())]
    return best[0] if len(best) == 1 else shape


def arrange(array: np.ndarray, axes: Axes, order: Axes, sizes: Sizes, shared: bool = False) -> np.ndarray | None:
    """`array`, which is stored in `order` or as documented, with exactly `axes`; or None if its shape does not fit.

    With `shared`, it may leave out axes along which it does not change, if its shape tells which.
    """
    names = list(dict.fromkeys(axes))
    choices: list[list[Sequence[str]]] = [[names]]
    if shared:
        subsets = [subset for count in range(len(names)) for subset in combinations(names, count)]
        subsets = [subset for subset in subsets if RELAY in subset or len(names) == len(axes)]
        choices += [[[name for name in names if name != EPISODE]], list(subsets)]
    for choice in choices:
        for ranking in ((*order, *AXES), AXES):
            stored = {
                tuple(sorted((axis for axis in axes if axis in subset and sizes[axis] > 1), key=ranking.index))
                for subset in choice
            }
            fitting = [each for each in stored if [sizes[axis] for axis in each] == _long(array.shape)]
            if len(fitting) == 1:
                (own,) = fitting
                moved = array.reshape(_long(array.shape)).transpose(np.argsort([*map(axes.index, own)], stable=True))
                padded = moved.reshape([sizes[axis] if axis in own else 1 for axis in axes])
                return np.broadcast_to(padded, [sizes[axis] for axis in axes])
    return None


def collapse(array: np.ndarray, axes: Axes, sizes: Sizes) -> np.ndarray | None:
    """A table's column [episode, slot, relay, ...] with exactly `axes`; or None if it changes along another."""
    if array.ndim != max(len(FULL), len(axes)):
        return None
    first = array[tuple(slice(None) if axis in axes else slice(1) for axis in FULL)]
    if not np.array_equal(array, np.broadcast_to(first, array.shape), equal_nan=True):
        return None
    kept = first.squeeze(tuple(at for at, axis in enumerate(FULL) if axis not in axes))
    shape = [sizes[axis] for axis in axes]
    return np.broadcast_to(kept, shape) if all(a in (1, b) for a, b in zip(kept.shape, shape, strict=True)) else None
