"""Steps per CPU second of the env beside Gymnasium's own, resets included."""

import statistics
import time

import gymnasium as gym
import numpy as np

from ehrelay.envs import Constants, Scenario

ENV = "ehrelay.envs:TwoWayRelay-v0"


class NumpyLink:
    """Amplify-and-forward, as a user would write it."""

    monotone = True

    def rate_bps(
        self, constants: Constants, gains: np.ndarray, direct_gain: np.ndarray, split: np.ndarray, power_w: np.ndarray
    ) -> np.ndarray:
        """See `ehrelay.envs.Link`."""
        power1_w, power2_w = constants.sent_power_w
        gain1, gain2 = gains[..., 0, :], gains[..., 1, :]
        amplifier = power_w / (split * (power1_w * gain1 + power2_w * gain2) + constants.relay_noise_w)
        signal = np.sqrt(amplifier * split * gain1 * gain2).sum(-1, keepdims=True) ** 2
        noise_w = constants.terminal_noise_w + constants.relay_noise_w * (amplifier[..., None, :] * gains).sum(-1)
        return constants.rate_hz * np.log2(1 + signal / noise_w * [power2_w, power1_w])


def single_steps_per_s(env: gym.Env, steps: int = 10_000) -> float:
    """Under random actions."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(500)]
    env.reset(seed=0)
    start = time.process_time()
    for step in range(steps):
        _, _, terminated, truncated, _ = env.step(actions[step % 500])
        if terminated or truncated:
            env.reset()
    return steps / (time.process_time() - start)


def vector_steps_per_s(envs: gym.vector.VectorEnv, idle_share: float, calls: int = 900) -> float:
    """`idle_share` of the calls only reset: they cost time and count as no step."""
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(50)]
    envs.reset(seed=0)
    start = time.process_time()
    for call in range(calls):
        envs.step(actions[call % 50])
    return calls * (1 - idle_share) * envs.num_envs / (time.process_time() - start)


def report(name: str, pairs: list[tuple[float, float]]) -> None:
    """Medians over alternating runs; the first pair is the warm-up."""
    ours, theirs = (statistics.median(column) for column in zip(*pairs[1:], strict=True))
    ratio = statistics.median(first / second for first, second in pairs[1:])
    print(f"{name}: {ours:,.0f} against {theirs:,.0f} steps/s, {ratio:.3f}x")


def main() -> None:
    """Print each ratio."""
    env, pendulum = gym.make(ENV), gym.make("Pendulum-v1")
    report("single zigbee, Pendulum-v1", [(single_steps_per_s(env), single_steps_per_s(pendulum)) for _ in range(6)])
    envs = gym.make_vec(ENV, num_envs=1024)
    poles = gym.make_vec("CartPole-v1", num_envs=1024, vectorization_mode="vector_entry_point")
    pairs = [(vector_steps_per_s(envs, 1 / 9), vector_steps_per_s(poles, 0.0)) for _ in range(6)]
    report("1024 zigbee, 1024 CartPole-v1", pairs)
    for mode, calls in (("discrete", 90), ("priced", 18)):
        envs = gym.make_vec(ENV, num_envs=1024, action_mode=mode)
        pairs = [(vector_steps_per_s(envs, 1 / 9, calls), vector_steps_per_s(poles, 0.0)) for _ in range(12)]
        report(f"1024 zigbee, {mode}, 1024 CartPole-v1", pairs)
    sensor, swipt = (gym.make_vec(ENV, num_envs=1024, scenario=name) for name in ("sensor", "swipt"))
    pairs = [(vector_steps_per_s(sensor, 1 / 61, 793), vector_steps_per_s(swipt, 1 / 13, 793)) for _ in range(6)]
    report("1024 sensor, 1024 swipt", pairs)
    for count, mode, most, calls in ((1024, "scaled", None, 450), (64, "priced", 1, 45), (64, "priced", None, 45)):
        systems = [Scenario().replace(forwarding=link, max_selected=most) for link in (NumpyLink(), "amplify")]
        own, built_in = (gym.make_vec(ENV, num_envs=count, scenario=each, action_mode=mode) for each in systems)
        pairs = [(vector_steps_per_s(own, 1 / 9, calls), vector_steps_per_s(built_in, 1 / 9, calls)) for _ in range(6)]
        report(f"{count} zigbee, {mode}, max_selected={most}, a numpy link, the built-in one", pairs)


if __name__ == "__main__":
    main()
