"""The value network in torch, for training. `weights` has the same as plain arrays."""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import torch

from ...envs.system.utility import Utility
from .combining import combining
from .description import FeatureSet
from .weights import EMBEDDING_LAYERS, LAYERS, LOG_SPREAD

_FIRST_SPREAD = 0.15  # of the least rate before any training, as a share of a typical rate
_FIRST_OUTPUT = 0.05  # of the usual size of the last layer's weights, so that the first agent is nearly greedy


class ValueNetwork(torch.nn.Module):
    """The value of the stores after a slot, in the unit of its `Description`."""

    def __init__(self, features: FeatureSet, width: int, utility: Utility) -> None:
        super().__init__()
        sizes = (features.size, *[width] * (LAYERS - 1), 2)
        self.layers = torch.nn.ModuleList(torch.nn.Linear(a, b) for a, b in pairwise(sizes))
        self._version = features.version
        self._combined = combining(utility)
        with torch.no_grad():
            for name, value in self.named_parameters():
                if name.endswith("weight"):
                    torch.nn.init.kaiming_uniform_(value, nonlinearity="relu")
            *_, weight, bias = self.parameters()
            weight.mul_(_FIRST_OUTPUT)
            bias.copy_(torch.tensor([self._combined.first_mean, math.log(_FIRST_SPREAD)]))

    def forward(self, rows: torch.Tensor, relays: torch.Tensor, running_min: torch.Tensor) -> torch.Tensor:
        """Values [example, twin]. `rows` [row, twin, feature] holds each example's `relays` rows one after another."""
        hidden = rows
        for layer in self.layers[:EMBEDDING_LAYERS]:
            hidden = torch.relu_(layer(hidden))
        pooled = hidden.new_zeros(len(relays), *hidden.shape[1:])
        hidden = pooled.index_add(0, torch.repeat_interleave(relays), hidden) / relays[:, None, None]
        for layer in self.layers[EMBEDDING_LAYERS:-1]:
            hidden = torch.relu_(layer(hidden))
        mean, log_spread = self.layers[-1](hidden).unbind(-1)
        # Clamped in value, but not in slope: a spread that has left the range can come back.
        spread = (log_spread + (log_spread.clamp(*LOG_SPREAD) - log_spread).detach()).exp()
        return self._combined.fitted(running_min, mean, spread)

    def _views(self) -> dict[str, np.ndarray]:
        names = (f"{kind}{index}" for index in range(LAYERS) for kind in ("matrix", "bias"))
        return {name: value.detach().numpy().T for name, value in zip(names, self.parameters(), strict=True)}

    def arrays(self) -> dict[str, np.ndarray]:
        """The content of a weights file. The arrays are views of the parameters."""
        return self._views() | {"features": np.array(self._version)}

    def load(self, arrays: Mapping[str, np.ndarray]) -> None:
        """The inverse of `arrays`."""
        for name, view in self._views().items():
            view[...] = arrays[name]
