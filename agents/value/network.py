"""The value network in torch, for training. `decision` runs the same network compiled."""

import math
from itertools import pairwise

import numpy as np
import torch
from torch.nn.functional import softplus

from .decision import LOG_SPREAD
from .features import FEATURES


class ValueNetwork(torch.nn.Module):
    def __init__(self, width: int, utility: str, typical_rate: float) -> None:
        super().__init__()
        sizes = (FEATURES, width, width, width, width, 2)
        self.layers = torch.nn.ModuleList(torch.nn.Linear(a, b) for a, b in pairwise(sizes))
        self._is_min = utility == "min"
        with torch.no_grad():
            for name, value in self.named_parameters():
                if name.endswith("weight"):
                    torch.nn.init.kaiming_uniform_(value, nonlinearity="relu")
            *_, weight, bias = self.parameters()
            weight.mul_(0.05)
            bias.copy_(torch.tensor([typical_rate * self._is_min, math.log(0.3)]))

    def forward(self, rows: torch.Tensor, running_min: torch.Tensor) -> torch.Tensor:
        hidden = rows
        for index, layer in enumerate(self.layers[:-1]):
            hidden = torch.relu_(layer(hidden))
            hidden = hidden.mean(-2) if index == 1 else hidden
        mean, log_spread = self.layers[-1](hidden).unbind(-1)
        if not self._is_min:
            return mean
        spread = (log_spread + (log_spread.clamp(*LOG_SPREAD) - log_spread).detach()).exp()
        return spread * (softplus(mean / spread) - softplus((mean - running_min) / spread))

    def arrays(self) -> dict[str, np.ndarray]:
        """Views of the parameters, named and oriented as `agent.as_weights` takes them."""
        names = (f"{kind}{index}" for index in range(len(self.layers)) for kind in ("matrix", "bias"))
        return {name: value.detach().numpy().T for name, value in zip(names, self.parameters(), strict=True)}
