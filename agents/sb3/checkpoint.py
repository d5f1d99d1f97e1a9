"""All that a model has learned and remembers, as plain arrays: weights, optimiser moments and the replay buffer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

_REPLAYED = ("observations", "next_observations", "actions", "rewards", "dones")


def _optimizers(model: Any) -> dict[str, torch.optim.Optimizer]:
    if not hasattr(model, "replay_buffer"):
        return {"policy": model.policy.optimizer}
    optimizers = {"actor": model.actor.optimizer, "critic": model.critic.optimizer}
    return optimizers | ({"entropy": model.ent_coef_optimizer} if hasattr(model, "log_ent_coef") else {})


def _weights(model: Any) -> dict[str, torch.Tensor]:
    """These share their memory with the model."""
    entropy = {"log_ent_coef": model.log_ent_coef.detach()} if hasattr(model, "log_ent_coef") else {}
    return model.policy.state_dict() | entropy


def capture(model: Any) -> dict[str, Any]:
    arrays = {"steps": model.num_timesteps, "updates": model._n_updates}
    arrays |= {f"weights/{name}": tensor.numpy() for name, tensor in _weights(model).items()}
    for name, optimizer in _optimizers(model).items():
        for index, moments in optimizer.state_dict()["state"].items():
            arrays |= {f"{name}/{index}/{key}": tensor.numpy() for key, tensor in moments.items()}
    if hasattr(model, "replay_buffer"):
        buffer = model.replay_buffer
        arrays |= {f"replay/{name}": getattr(buffer, name)[: buffer.size()] for name in _REPLAYED}
        arrays["replay/position"] = buffer.pos
    return arrays


def restore(model: Any, arrays: Mapping[str, np.ndarray]) -> None:
    """Put what `capture` gave into a new model with the same settings."""
    model.num_timesteps, model._n_updates = int(arrays["steps"]), int(arrays["updates"])
    for name, tensor in _weights(model).items():
        tensor.numpy()[...] = arrays[f"weights/{name}"].reshape(tensor.shape)
    for name, optimizer in _optimizers(model).items():
        state: dict[int, dict[str, torch.Tensor]] = {}
        for path in arrays:
            if path.startswith(f"{name}/"):
                _, index, key = path.split("/")
                state.setdefault(int(index), {})[key] = torch.tensor(arrays[path])
        optimizer.load_state_dict(optimizer.state_dict() | {"state": state})
    if hasattr(model, "replay_buffer"):
        buffer, size = model.replay_buffer, len(arrays["replay/rewards"])
        for name in _REPLAYED:
            getattr(buffer, name)[:size] = arrays[f"replay/{name}"]
        buffer.pos, buffer.full = int(arrays["replay/position"]), size == buffer.buffer_size
