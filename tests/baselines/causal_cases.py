"""The small systems that the tests of causal policies share, and a way to play one episode."""

import numpy as np

from ehrelay.envs import Scenario, TwoWayRelayEnv


def play(policy, scenario, instance, utility="sum"):
    env = TwoWayRelayEnv(scenario, utility)
    observation, _ = env.reset(options={"instance": instance})
    policy.reset(0)
    infos = []
    for _ in range(instance.slots):
        observation, *_, info = env.step(policy.act(observation, env.view()))
        infos.append(info)
    return {key: np.array([info[key] for info in infos]) for key in infos[0]}


SWIPT = Scenario.load("swipt").replace(slots=6, relays=2, initial_j=1.2e-5)
UNCERTAIN = Scenario.load("swipt-uncertain").replace(slots=6)
OTHER_SYSTEM = SWIPT.replace(
    relaying="one-way",
    harvest_share=0.3,
    charge_efficiency=0.8,
    amplifier_factor=(1.5, 3.0),
    renewable_mean_w=(2e-6, 9e-6),
)
UNTUNED = {
    "lyapunov": {"price": 0.7, "decay": 2, "taper": 3, "level": 0.8, "margin": 0.05},
    "dp": {"grid": 12, "samples": 8},
}
