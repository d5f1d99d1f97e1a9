"""Nothing that an agent was trained on passes for a test episode."""

import dataclasses
import shutil

import numpy as np
import pandas as pd
import pytest

from ehrelay.agents import pretrained_folder
from ehrelay.agents.identity import source_digests
from ehrelay.agents.pretrained import cache
from ehrelay.agents.pretrained.adaptation import Choice
from ehrelay.agents.run_folder import Run
from ehrelay.baselines.relay_task import RelayTask
from ehrelay.envs import InputError, Scenario
from ehrelay.envs.traces.source import TraceSource
from ehrelay.evaluation import evaluate

SOLAR = Scenario.load("solar")
DAY = SOLAR.replace(slots=24)
GAINS = np.array([Scenario().sample(episode=episode).gains for episode in range(20)])
LIGHT = np.random.default_rng(0).uniform(0, 900, (77, 24))


@pytest.fixture(autouse=True)
def quick(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(cache, "adapt", lambda *_: Choice())


def record_training(scenario, **changes):
    """A run folder as training on the scenario leaves it, with shipped weights."""
    shutil.copytree(pretrained_folder(SOLAR, "sum"), "run")
    changes = {"scenario": scenario.to_dict(), "sources": source_digests(RelayTask(scenario))} | changes
    dataclasses.replace(Run.load("run"), **changes).save("run")
    return scenario


def notes(policy, scenario, **options):
    return " ".join(evaluate([policy], scenario, episodes=1, **options).notes)


def test_a_channel_file_that_changed_after_training_is_refused():
    np.save("hall.npy", GAINS)
    keys = record_training(Scenario().with_channels("hall.npy")).to_dict()
    np.save("hall.npy", GAINS.copy())
    assert "only their 4 test" in notes("run", Scenario.from_dict(keys))
    np.save("hall.npy", GAINS[::-1])
    with pytest.raises(InputError, match=r"hall.npy has changed since .* cannot be held out"):
        notes("run", Scenario.from_dict(keys))
    np.save("copy.npy", GAINS[::-1])
    assert "may have been trained on" in notes("run", "zigbee", instances="copy.npy")


def test_a_channel_file_that_has_moved_is_known_by_its_content(tmp_path):
    np.savez("hall.npz", gains=GAINS.reshape(-1, 2, 3), renewable_w=np.ones((160, 3)))
    scenario = Scenario(channels_cut=True, slot_s=0.1, start_s=60)
    record_training(scenario.with_channels("hall.npz"))
    assert "may have been" not in notes("run", scenario, instances="hall.npz")
    (tmp_path / "hall.npz").rename("moved.npz")
    assert "only their 4 test" in (said := notes("run", scenario, instances="moved.npz")) and "is gone" not in said
    np.savez("reversed.npz", gains=GAINS[::-1].reshape(-1, 2, 3))
    assert "may have been trained on" in notes("run", scenario, instances="reversed.npz")


def test_a_copy_that_is_cut_elsewhere_is_noted():
    series, scenario = GAINS.reshape(-1, 2, 3), Scenario(channels_cut=True)
    for name, gains in {"hall.npy": series, "shifted.npy": series[3:], "other.npy": 2 * series}.items():
        np.save(name, gains)
    record_training(scenario.with_channels("hall.npy"))
    assert "16 episode(s) of" in notes("run", scenario, instances="shifted.npy")
    assert "trained on" not in notes("run", scenario, instances="other.npy")


def on_light(path, first_day):
    times = pd.date_range("2020-01-01", periods=LIGHT.size, freq="h")
    pd.DataFrame({"time": times, "ghi": LIGHT.ravel()})[24 * first_day :].to_csv(path, index=False)
    return DAY.replace(trace_path=path, trace_stamp="start", trace_unit="W/m2")


def test_a_trace_that_changed_after_training_is_noted():
    scenario = record_training(on_light("site.csv", 7))
    assert "trained on" not in notes("run", scenario)
    assert "site.csv has changed since" in notes("run", on_light("site.csv", 0))


def test_a_trace_whose_hash_was_not_recorded_is_noted():
    assert "may have been trained on" in notes("run", record_training(on_light("site.csv", 7), sources={}))


def test_days_that_were_trained_on_are_found_in_another_file():
    record_training(on_light("site.csv", 7))
    assert "run was trained on the weather of 14 of the 14 test" in notes("run", on_light("longer.csv", 0))
    assert "trained on" not in notes("run", on_light("later.csv", 42))


def test_pretrained_says_which_test_days_it_has_seen():
    days = DAY.replace(trace_hold_out="days")
    assert sum(day // 7 % 5 in (0, 1, 3) for day in range(2, 365, 5)) == 53
    assert "pretrained was trained on the weather of 53 of the 73 test" in notes("pretrained", days)
    shutil.copy(TraceSource(SOLAR.trace_path).file, "copy.csv")
    assert "53 of the 73" in notes("pretrained", days.replace(trace_path="copy.csv"))
    assert "53 of the 73" in notes("pretrained", DAY, sweep={"trace_hold_out": ["weeks", "days"]})


@pytest.mark.parametrize("scenario", [SOLAR, SOLAR.replace(slot_s=1800, start_s=7200)])
@pytest.mark.parametrize("partition", ["test", "validation"])
def test_held_out_weeks_need_no_note(scenario, partition):
    assert "weather of" not in notes("pretrained", scenario, partition=partition)


def test_a_trace_with_nothing_held_out_is_noted_for_rules_too():
    assert "holds no day out" in notes("best-relay", DAY.replace(trace_hold_out="all"))
