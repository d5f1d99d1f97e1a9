"""The value network as plain arrays, as its files hold it. `value_function` plays it, and `network` trains it in torch.

It embeds each relay, takes the mean, and maps that to two outputs, so it serves any number of relays. They are a mean
and the logarithm of a spread; `combining` says of what.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...envs import InputError
from .description import FeatureSet
from .features import FEATURES
from .first_features import FIRST_FEATURES

EMBEDDING_LAYERS, LAYERS = 2, 5
LOG_SPREAD = (-4.0, 1.5)  # a narrower law would have no slope to learn from, and a wider one is flat already
_FEATURE_SETS = {each.version: each for each in (FIRST_FEATURES, FEATURES)}


def feature_set(arrays: Mapping[str, np.ndarray]) -> FeatureSet:
    """The features that stored weights read. A file that does not say is of version 1."""
    version = np.asarray(arrays.get("features", 1)).tolist()
    if version not in tuple(_FEATURE_SETS):
        raise InputError(f"the weights read features of version {version}: this release has up to {FEATURES.version}")
    return _FEATURE_SETS[version]


class Weights(NamedTuple):
    """A network's layers, and the features that it reads."""

    features: FeatureSet
    matrices: tuple[np.ndarray, ...]  # [in, out]
    biases: tuple[np.ndarray, ...]

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Weights":
        """A checked copy of the content of a weights file."""
        names = [f"{kind}{i}" for kind in ("matrix", "bias") for i in range(LAYERS)]
        if missing := [name for name in names if name not in arrays]:
            raise InputError(f"the weights lack {', '.join(missing)}: use a folder that ehrelay-train wrote")
        features = feature_set(arrays)
        values = [np.array(arrays[name], np.float32, order="C") for name in names]
        sizes = [features.size, *(bias.size for bias in values[LAYERS:-1]), 2]
        shapes = [(sizes[i], sizes[i + 1]) for i in range(LAYERS)] + [(size,) for size in sizes[1:]]
        for name, value, shape in zip(names, values, shapes, strict=True):
            if value.shape != shape or not np.isfinite(value).all():
                raise InputError(f"the weights' {name} has shape {value.shape}: {shape} finite numbers are needed")
        return cls(features, tuple(values[:LAYERS]), tuple(values[LAYERS:]))

    def arrays(self) -> dict[str, np.ndarray]:
        """The inverse of `from_arrays`."""
        matrices = {f"matrix{i}": matrix for i, matrix in enumerate(self.matrices)}
        biases = {f"bias{i}": bias for i, bias in enumerate(self.biases)}
        return matrices | biases | {"features": np.array(self.features.version)}

    def __reduce__(self) -> tuple[object, ...]:
        """As plain arrays: a pickled kernel would be compiled anew in each worker."""
        return type(self).from_arrays, (self.arrays(),)

    def rescaled(self, mean: float, spread: float) -> "Weights":
        """A network whose mean and spread are these multiples of this one's."""
        factors = np.array([mean, 1.0], np.float32)
        bias = self.biases[-1] * factors + np.array([0.0, np.log(spread)], np.float32)
        return Weights(self.features, (*self.matrices[:-1], self.matrices[-1] * factors), (*self.biases[:-1], bias))
