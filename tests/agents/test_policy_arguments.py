"""`SharedPolicy` uses each argument or refuses it, and a `.zip` that cannot be loaded gets advice that works."""

import sys
import zipfile

import numpy as np
import pytest
import torch
from quick_training import SMALL
from sb3_contrib import TRPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.torch_layers import FlattenExtractor

from ehrelay.agents import load_agent, model_policy
from ehrelay.agents.sb3.shared_policy import SharedPolicy
from ehrelay.agents.sb3.vec_env import RelayVecEnv
from ehrelay.envs import InputError

OBSERVATIONS = RelayVecEnv(4, SMALL).reset()


class OtherExtractor(FlattenExtractor):
    pass


def made(**arguments):
    return PPO(SharedPolicy, RelayVecEnv(2, SMALL), n_steps=3, batch_size=6, n_epochs=1, policy_kwargs=arguments)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("net_arch", [8, 4]),
        ("net_arch", {"pi": [8], "vf": [8]}),
        ("ortho_init", False),
        ("share_features_extractor", False),
        ("activation_fn", torch.nn.Tanh),
        ("features_extractor_class", OtherExtractor),
    ],
)
def test_an_argument_that_cannot_apply_is_refused(name, value):
    with pytest.raises(InputError, match=f"^{name} = "):
        made(**{name: value})


def test_state_dependent_noise_is_refused():
    with pytest.raises(InputError, match="use_sde"):
        PPO(SharedPolicy, RelayVecEnv(1, SMALL), use_sde=True)


def test_the_optimizer_is_the_one_that_was_asked_for():
    model = made(optimizer_class=torch.optim.SGD, optimizer_kwargs={"momentum": 0.5}).learn(6)
    optimizer = model.policy.optimizer
    assert (type(optimizer), optimizer.defaults["momentum"]) == (torch.optim.SGD, 0.5)


def test_a2c_learns_with_its_own_optimizer():
    assert isinstance(A2C(SharedPolicy, RelayVecEnv(2, SMALL)).learn(10).policy.optimizer, torch.optim.RMSprop)


def test_a_model_saved_with_arguments_that_a_release_ignored_still_loads(tmp_path):
    model = made().learn(6)
    ignored = {"net_arch": [64, 8], "activation_fn": torch.nn.ELU, "optimizer_class": torch.optim.RMSprop}
    model.policy_kwargs = ignored
    model.save(tmp_path / "model.zip")
    model.policy.save(tmp_path / "policy.pt")
    actions = model.predict(OBSERVATIONS, deterministic=True)[0]
    for loaded in (PPO.load(tmp_path / "model.zip"), SharedPolicy.load(tmp_path / "policy.pt")):
        np.testing.assert_array_equal(loaded.predict(OBSERVATIONS, deterministic=True)[0], actions)
    np.testing.assert_allclose(load_agent(tmp_path / "model.zip", SMALL).act(OBSERVATIONS[0]), actions[0], atol=1e-6)


class JaxPPO(PPO):
    """Saves no torch weights, like the models of SBX."""

    def _get_torch_save_params(self):
        return [], []


def test_a_zip_without_torch_weights_gets_the_advice_to_pass_the_object(tmp_path):
    (model := JaxPPO("MlpPolicy", RelayVecEnv(1, SMALL))).save(path := tmp_path / "sbx.zip")
    assert "policy.pth" not in zipfile.ZipFile(path).namelist()
    with pytest.raises(InputError, match=r"SBX.*pass the model object to evaluate or model_policy"):
        load_agent(path, SMALL)
    assert model_policy(model, SMALL).act(OBSERVATIONS[0]).shape == (6,)


def test_a_model_of_sb3_contrib_names_that_library_if_it_is_missing(tmp_path, monkeypatch):
    TRPO("MlpPolicy", RelayVecEnv(1, SMALL)).save(path := tmp_path / "trpo.zip")
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    with pytest.raises(InputError, match="pip install sb3-contrib"):
        load_agent(path, SMALL)
