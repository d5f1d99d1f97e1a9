"""Many episodes at once give what they give singly."""

import numpy as np
import pandas as pd
import pytest

from ehrelay.baselines import Policy
from ehrelay.baselines.relay_task import RelayTask
from ehrelay.envs import Scenario, simulate
from ehrelay.evaluation import evaluate
from ehrelay.evaluation.episodes import policy_seeds
from ehrelay.evaluation.results.folder import ResultsFolder

SMALL = Scenario.load("swipt").replace(relays=2, slots=3)
TIMES = ["seconds", "cpu_seconds", "batch"]


class Seeded(Policy):
    """Its level comes from the seed, and its actions from the observation too. It fails on one seed, if told to."""

    def __init__(self, unlucky=None):
        self.unlucky = unlucky

    def reset(self, seed):
        self.reset_batch([seed])

    def act(self, observation, view):
        return self.act_batch(observation[None], view)[0]

    def reset_batch(self, seeds):
        if self.unlucky in seeds:
            raise ValueError("unlucky")
        self.levels = np.array(seeds)[:, None] / 2**31

    def act_batch(self, observations, views):
        return self.levels + observations[:, : 3 * views.stored_j.shape[-1]] / 4


@pytest.mark.parametrize("seed", [0, 7, 2**32 - 1, 2**40])
def test_seeds_are_those_of_numpys_seed_sequence(seed):
    expected = [np.random.SeedSequence([seed, episode]).generate_state(1)[0] >> 1 for episode in range(40)]
    assert policy_seeds(seed, range(40)).tolist() == expected


@pytest.mark.parametrize(
    ("scenario", "utility"),
    [
        (SMALL.replace(gain_error_db=2), "sum"),
        (SMALL.replace(relaying="one-way", harvest_share=0.3, capacity_j=[4e-5, 3e-5], initial_j=3e-5), "min"),
        (Scenario.load("solar").replace(relays=9, slots=17), "sum"),
    ],
)
def test_batches_and_single_episodes_agree_to_the_bit(scenario, utility, tmp_path):
    policies = {"mine": Seeded(), "random": "random", "greedy": "greedy", "rule": "best-relay,split=0.5,power=0.2"}
    together = evaluate(policies, scenario, utility, 20, batch=True, out=tmp_path, report=False)
    singly = evaluate(policies, scenario, utility, 20)
    assert together.episodes["batch"].max() > 2 and singly.episodes["batch"].max() == 1
    assert ["many episodes at once" in " ".join(each.notes) for each in (together, singly)] == [True, False]
    pd.testing.assert_frame_equal(*(each.episodes.drop(columns=TIMES) for each in (together, singly)), check_exact=True)
    stored = ResultsFolder(tmp_path)
    for episode in (0, 19):
        arrays = stored.arrays(0, "mine", episode)
        replayed = simulate(scenario.sample(0, "test", episode), RelayTask(scenario).schedule(arrays, 0))
        np.testing.assert_allclose(arrays["rate_bps"][0], replayed.rate_bps, rtol=1e-12)


def test_given_instances_are_batched_as_far_as_they_are_alike():
    scenarios = [SMALL] * 6 + [SMALL.replace(slots=4)] * 3 + [SMALL.replace(slots=4, capacity_j=1e-5)] * 3
    instances = [each.sample(seed) for seed, each in enumerate(scenarios)]
    together, singly = (evaluate([Seeded()], SMALL, instances=instances, batch=on).episodes for on in (True, False))
    assert together["batch"].max() == 4
    pd.testing.assert_frame_equal(together.drop(columns=TIMES), singly.drop(columns=TIMES), check_exact=True)


def test_a_failure_in_a_batch_fails_one_episode():
    with pytest.warns(UserWarning) as caught:
        results = evaluate([Seeded(unlucky=policy_seeds(0, range(9))[8])], SMALL, episodes=12, batch=True)
    assert results.episodes["error"].str[:19].tolist() == [""] * 8 + ["ValueError: unlucky"] + [""] * 3
    assert "is played singly" in str(caught[0].message)


def test_a_batched_run_takes_more_episodes_and_another_threshold_without_playing_again(tmp_path):
    arguments = {"policies": [f"{__name__}:Seeded"], "scenario": SMALL, "out": tmp_path, "report": False}
    first = evaluate(**arguments, episodes=150).episodes
    later = evaluate(**arguments, episodes=300, outage_mbps=2.0).episodes
    assert later["seconds"][:150].equals(first["seconds"]) and later["outage"][:150].sum() > first["outage"].sum()
    fresh = evaluate(arguments["policies"], SMALL, episodes=300, outage_mbps=2.0).episodes
    pd.testing.assert_frame_equal(later.drop(columns=TIMES), fresh.drop(columns=TIMES), check_exact=True)
