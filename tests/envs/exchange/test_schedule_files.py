"""Exports, and schedules that come back from elsewhere."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

from ehrelay.envs import InputError, Scenario, Schedule, export_instances, import_instances, import_schedules, simulate
from ehrelay.envs.exchange.schedules import StoredSchedules
from ehrelay.envs.scenarios.imported import FileEpisodes

pytestmark = pytest.mark.filterwarnings("error")

DATA = Path(__file__).parents[2] / "data"
SCENARIOS = {
    "uncertain": Scenario.load("swipt-uncertain"),
    "solar": Scenario.load("solar").replace(slots=14),
    "one relay": Scenario(relays=1, slots=4),
    "one slot": Scenario(slots=1),
    "square": Scenario(relays=4, slots=4, capacity_j=[5, 4, 3, 2], relaying="one-way", harvest_share=0.3),
}


def episodes(scenario, count=4, seed=1):
    instances = [scenario.sample(seed, "test", episode) for episode in range(count)]
    asked = np.random.default_rng(0).random((count, 3, scenario.slots, scenario.relays))
    return instances, [Schedule(a < 0.8, b, c * scenario.constants.max_relay_power_w) for a, b, c in asked]


def stacked(schedules):
    return {name: np.array([getattr(each, name) for each in schedules]) for name in ("selected", "split", "power_w")}


def assert_same(read, schedules):
    for name, array in stacked(schedules).items():
        np.testing.assert_allclose(stacked(read)[name], array * stacked(schedules)["selected"], rtol=1e-12)


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".csv"])
@pytest.mark.parametrize("name", SCENARIOS)
def test_export_import_and_replay_give_the_same_result(tmp_path, name, suffix):
    (instances, schedules), path = episodes(SCENARIOS[name]), tmp_path / "new" / f"all{suffix}"
    export_instances(path, instances, {"other": schedules[::-1], "bpso-gp,fixed_split=0.5": schedules})
    back = import_instances(path, SCENARIOS[name])
    assert back == instances
    read = import_schedules(path, back, policy="bpso-gp,fixed_split=0.5")
    for utility in ("sum", "min"):
        expected = [simulate(*pair).utility_bps(utility) for pair in zip(instances, schedules, strict=True)]
        replayed = [simulate(*pair).utility_bps(utility) for pair in zip(back, read, strict=True)]
        np.testing.assert_allclose(replayed, expected, rtol=1e-12)


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".csv"])
def test_the_stored_samples_open(suffix):
    scenario, path = Scenario(relays=2, slots=2), DATA / f"exchange-format-1{suffix}"
    instances, schedules = episodes(scenario, 2)
    back = import_instances(path, scenario)
    replayed = simulate(back[1], import_schedules(path, back)[1])
    np.testing.assert_allclose(replayed.rate_bps, simulate(instances[1], schedules[1]).rate_bps, rtol=1e-10)


INSTANCES, SCHEDULES = episodes(Scenario())


def test_rates_and_stores_are_there_for_other_tools(tmp_path):
    result = simulate(INSTANCES[2], SCHEDULES[2])
    for suffix in ("mat", "csv"):
        export_instances(tmp_path / f"a.{suffix}", INSTANCES, {"best-relay": [None, *SCHEDULES[1:]]})
    stored = loadmat(tmp_path / "a.mat", simplify_cells=True)
    played, table = stored["policies"]["best_relay"], pd.read_csv(tmp_path / "a.csv")
    assert stored["constants"]["slot_s"] == 0.175 and np.isnan(played["sum_bps"][0])
    assert (played["rate2_bps"][2] == result.rate_bps[:, 1]).all() and played["sum_bps"][2] == result.utility_bps()
    assert len(table) == 4 * 8 * 3 and (played["stored_j"][2] == result.stored_j).all()
    np.testing.assert_allclose(table.query("episode == 2").stored_j, result.stored_j.ravel())


def test_other_constants_than_the_exports_are_pointed_out(tmp_path):
    export_instances(tmp_path / "a.npz", INSTANCES)
    with pytest.warns(UserWarning, match="other values of capacity_j;"):
        assert import_instances(tmp_path / "a.npz", Scenario(capacity_j=4))[0].constants.capacity_j == 4


def test_ids_match_schedules_in_any_order_and_refuse_other_episodes(tmp_path):
    export_instances(tmp_path / "a.mat", INSTANCES)
    ids = loadmat(tmp_path / "a.mat")["episode_id"]
    savemat(tmp_path / "mine.mat", stacked(SCHEDULES[::-1]) | {"episode_id": ids[::-1]})
    assert_same(import_schedules(tmp_path / "mine.mat", INSTANCES[1:]), SCHEDULES[1:])
    for others in (episodes(Scenario(), seed=2), episodes(Scenario(capacity_j=4)), episodes(Scenario(), 5)):
        with pytest.raises(InputError, match=r"has the episode_id \d+ of episode"):
            import_schedules(tmp_path / "mine.mat", others[0])


def test_without_ids_the_order_counts_and_the_user_is_told(tmp_path):
    arrays = stacked(SCHEDULES)
    typed = {
        "epsilon": arrays["selected"] * (1 - 1e-9),
        "beta": np.where(arrays["selected"], arrays["split"], np.nan),
        "power_dbm": 10 * np.log10(arrays["power_w"] * 1000),
    }
    savemat(tmp_path / "mine.mat", {name: array.transpose(1, 2, 0) for name, array in typed.items()})
    with pytest.warns(UserWarning, match="by order"):
        assert_same(import_schedules(tmp_path / "mine.mat", INSTANCES), SCHEDULES)
    with pytest.raises(InputError, match=r"4 schedule\(s\) for 3"):
        import_schedules(tmp_path / "mine.mat", INSTANCES[1:])


def test_held_out_episodes_get_their_own_schedules(tmp_path):
    gains = np.array([each.gains for each in INSTANCES])
    np.savez(tmp_path / "both.npz", g1=gains[:, :, 0], g2=gains[:, :, 1], **stacked(SCHEDULES))
    source = FileEpisodes(Scenario(channels_path=tmp_path / "both.npz"))
    stored = StoredSchedules(tmp_path / "both.npz", source, len(source))
    assert_same([stored(source[0])], SCHEDULES[3:])
    with pytest.raises(InputError, match="g1 is not that of episode 0"):
        import_schedules(tmp_path / "both.npz", INSTANCES[::-1])


def test_a_workspace_that_still_holds_exported_policies(tmp_path):
    export_instances(tmp_path / "a.npz", INSTANCES, {"a": SCHEDULES[::-1], "b": SCHEDULES[::-1]})
    with pytest.raises(InputError, match="schedules of a, b: choose one"):
        import_schedules(tmp_path / "a.npz", INSTANCES)
    with np.load(tmp_path / "a.npz") as exported:
        np.savez(tmp_path / "mine.npz", **exported, **stacked(SCHEDULES))
    assert_same(import_schedules(tmp_path / "mine.npz", INSTANCES), SCHEDULES)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"selected": np.full((4, 8, 3), 0.5)}, r"selected\[0, 0, 0\] = 0.5"),
        ({"selected": np.ones((4, 9, 3))}, "8 slots and 3 relays"),
        ({"split": np.ones((8, 3))}, r"split has shape \(8, 3\)"),
        ({"power_w": np.full((4, 8, 3), np.nan)}, "episode 0, from 0, power_w"),
        ({"power_w": None}, "lacks power_w"),
    ],
)
def test_a_bad_schedule_is_refused(tmp_path, changes, cause):
    np.savez(tmp_path / "a.npz", **{k: v for k, v in (stacked(SCHEDULES) | changes).items() if v is not None})
    with pytest.raises(InputError, match=cause):
        import_schedules(tmp_path / "a.npz", INSTANCES)


def test_powers_in_another_unit_are_pointed_out(tmp_path):
    np.savez(tmp_path / "a.npz", **stacked(SCHEDULES) | {"power_w": np.full((4, 8, 3), 20.0)})
    assert "powers are in watts" in StoredSchedules(tmp_path / "a.npz", INSTANCES, 4).notes[-1]


def test_what_cannot_be_exported(tmp_path):
    with pytest.raises(InputError, match=r"\.mat, \.npz or \.csv"):
        export_instances(tmp_path / "a.xlsx", INSTANCES)
    with pytest.raises(InputError, match="differ in size"):
        export_instances(tmp_path / "a.mat", [*INSTANCES, Scenario(slots=2).sample()])


@pytest.mark.parametrize("axes", ["", "episode,slot,relay"])
def test_spare_axes_of_length_one_are_dropped(tmp_path, axes):
    instances, schedules = episodes(SCENARIOS["uncertain"], count=5)
    np.savez(tmp_path / "a.npz", **{name: array[:, None, :, None] for name, array in stacked(schedules).items()})
    with pytest.warns(UserWarning, match="by order"):
        read = import_schedules(tmp_path / "a.npz", instances, axes=axes)
    np.testing.assert_array_equal(stacked(read)["selected"], stacked(schedules)["selected"])
