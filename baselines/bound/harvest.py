"""Straight pieces that lie above what a selected relay harvests by its split."""

import numpy as np

from ...envs.system.harvesters import LINEAR, SATURATING, TABLE, curve_output_w

# On least ≤ β ≤ most the harvest is at most `harvest + slope·(most − β)`. A piece with least > most is unused.
PIECE = np.dtype([("least", float), ("most", float), ("harvest", float), ("slope", float)])

MAX_PIECES = 16  # each costs the bound as much as one more relay
PIECE_EXCESS = 2e-3  # of the curve's top: a piece that lies no further above it is not split
GRID_POINTS, GRID_DECADES = 20_000, 6  # on which a curve is followed; its cells are 0.07% wide
STEEPEST = 1e6  # in stores: at this slope a millionth of the split fills the store, which is then granted for free


def _curved_pieces(curve: np.ndarray, top_w: float) -> np.ndarray:
    """Rows of (first input, last input, output at the first, slope), by halving the piece that fits worst."""
    knots_w = curve[1 : (curve.size + 1) // 2] if curve[0] == TABLE else curve[:0]
    grid_w = top_w * np.logspace(-GRID_DECADES, 0, GRID_POINTS)
    inputs_w = np.unique(np.concatenate([[0.0], grid_w, knots_w[knots_w < top_w]]))
    # Between neighbouring inputs the curve is monotonic, so it stays below the highest output up to the right one.
    outputs_w = np.maximum.accumulate(curve_output_w(curve, inputs_w))

    def fit(first: int, last: int) -> tuple[float, int, int, float, float]:
        slope = (outputs_w[last] - outputs_w[first]) / (inputs_w[last] - inputs_w[first])
        excess_w = outputs_w[first + 1 : last + 1] - slope * (inputs_w[first:last] - inputs_w[first])
        return float(np.ptp(excess_w)), first, last, float(excess_w.max()), slope

    fits = [fit(0, inputs_w.size - 1)]
    while len(fits) < MAX_PIECES and (worst := max(fits))[0] > PIECE_EXCESS * outputs_w[-1]:
        _, first, last, *_ = worst
        middle = min(max(int(np.searchsorted(inputs_w, inputs_w[[first, last]].mean())), first + 1), last - 1)
        fits = [*(each for each in fits if each is not worst), fit(first, middle), fit(middle, last)]
    return np.array(sorted((inputs_w[first], inputs_w[last], at, slope) for _, first, last, at, slope in fits))


def _pieces_by_input(curve: np.ndarray, top_w: float) -> np.ndarray:
    if curve[0] == LINEAR:
        return np.array([[0.0, top_w, 0.0, curve[1]]])
    if curve[0] == SATURATING:  # more input than saturates gains nothing, and costs signal
        _, efficiency, sensitivity_w, saturation_w = curve
        return np.array([[0.0, 0.0, 0.0, 0.0], [sensitivity_w, saturation_w, efficiency * sensitivity_w, efficiency]])
    return _curved_pieces(curve, top_w)


def fixed_split(shape: tuple[int, ...], count: int, split: float) -> np.ndarray:
    """`count` pieces [*shape, piece] that allow one split alone, and add no harvest."""
    pieces = np.zeros((*shape, count), PIECE)
    pieces["least"] = split
    pieces["most"][..., 0] = split
    return pieces


def harvest_pieces(curve: np.ndarray, received_w: np.ndarray, per_w: np.ndarray) -> np.ndarray:
    """Pieces [slot, relay, piece], in stores, of which `per_w` is harvested watts' worth. The used ones come first.

    They leave out only splits that a larger one beats, with more signal and as much harvest as the store can take.
    """
    if not (heard := received_w > 0).any():
        return fixed_split(received_w.shape, 1, 1.0)
    first_w, last_w, output_w, slope = _pieces_by_input(curve, float(received_w.max())).T
    input_w = np.where(heard, received_w, np.inf)[..., None]
    pieces = np.zeros((*received_w.shape, first_w.size), PIECE)
    most = 1 - first_w / input_w
    slope = (per_w * received_w)[..., None] * slope
    harvest = np.where(slope > STEEPEST, 1.0, np.minimum(per_w[..., None] * output_w, 1.0))
    filling = (1 - harvest) / np.where(slope > 0, slope, np.inf)
    pieces["most"] = most
    pieces["harvest"] = harvest
    pieces["slope"] = np.where(filling > 0, slope, 0.0)
    pieces["least"] = np.maximum(np.maximum(1 - last_w / input_w, most - filling), 0.0)
    return pieces


def used(pieces: np.ndarray) -> np.ndarray:
    """Which pieces cover some split."""
    return (pieces["least"] <= pieces["most"]) & (pieces["most"] > 0)


def at_least_split(pieces: np.ndarray) -> np.ndarray:
    """Each piece's highest harvest, or 0 if it is unused."""
    return np.where(used(pieces), pieces["harvest"] + pieces["slope"] * (pieces["most"] - pieces["least"]), 0.0)


def concave_lines(pieces: np.ndarray) -> np.ndarray:
    """[..., line, (height, slope)]: the least of height − slope·β is concave, never rises, and is above every piece."""
    is_used = used(pieces)
    top = at_least_split(pieces)
    splits = np.concatenate([pieces["least"] * is_used, pieces["most"] * is_used], axis=-1)
    harvests = np.concatenate([top, pieces["harvest"] * is_used], axis=-1)
    # Any slope gives a line. Those of the pieces, and of the chords from the largest split, lie close.
    width = pieces["most"][..., :1] - pieces["least"]
    chords = np.maximum(top - pieces["harvest"][..., :1], 0.0) / np.where(width > 0, width, np.inf)
    slopes = np.concatenate([0 * top[..., :1], pieces["slope"] * is_used, chords], axis=-1)
    heights = (harvests[..., None, :] + slopes[..., None] * splits[..., None, :]).max(axis=-1)
    return np.stack([heights, slopes], axis=-1)
