"""Files that h5py wrote, MATLAB workspaces with objects, and labels that an export must keep apart."""

import csv
import struct
import zlib

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

from ehrelay.envs import InputError, Scenario, Schedule, export_instances, import_instances, import_schedules
from ehrelay.envs.scenarios.imported import is_channel_file

pytestmark = pytest.mark.filterwarnings("error")

SWIPT = Scenario.load("swipt")
GAINS = np.array([SWIPT.sample(episode=episode).gains for episode in range(20)])
G1, G2 = GAINS[:, :, 0], GAINS[:, :, 1]


@pytest.mark.parametrize("name", ["a.h5", "a.hdf5", "a.mat"])
@pytest.mark.parametrize(("episodes", "axes"), [(20, "episode,slot,relay"), (4, "")])
def test_arrays_that_h5py_wrote_are_read_as_written(tmp_path, name, episodes, axes):
    with h5py.File(tmp_path / name, "w") as file:
        file["g1"], file["g2"] = G1[:episodes], np.sqrt(G2[:episodes]) * 1j
        file["site"], file["spare"], file["kind"] = "hall", h5py.Empty("f"), np.dtype("f")
    assert is_channel_file(tmp_path / name)
    read = import_instances(tmp_path / name, SWIPT, axes=axes)
    np.testing.assert_allclose([each.gains for each in read], GAINS[:episodes])


def test_arrays_that_matlab_wrote_keep_matlabs_order(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        for name, gains in {"g1": G1, "g2": G2}.items():
            file.create_dataset(name, data=gains.T).attrs["MATLAB_class"] = np.bytes_("double")
    read = import_instances(tmp_path / "a.mat", SWIPT, axes="episode,slot,relay")
    np.testing.assert_array_equal([each.gains for each in read], GAINS)


def element(kind, content):
    if 0 < len(content) <= 4:
        return struct.pack("<HH", kind, len(content)) + content.ljust(4, b"\0")
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def matrix(class_number, name, shape, data):
    dimensions = element(5, struct.pack("<ii", *shape))
    return element(14, element(6, struct.pack("<II", class_number, 0)) + dimensions + element(1, name) + data)


def matlab_object(name, kind):
    """As MATLAB stores a string or a table: the class 17, no dimensions, and a reference into the file's last part."""
    reference = matrix(13, b"", (6, 1), element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)))
    words = b"".join(element(1, word) for word in (name, b"MCOS", kind))
    return element(14, element(6, struct.pack("<II", 17, 0)) + words + reference)


def save_workspace(path, arrays, objects, compressed=True):
    savemat(path, arrays, do_compression=compressed)
    plain = path.read_bytes()
    stored = [matlab_object(*each) for each in objects] + [matrix(9, b"", (1, 64), element(2, bytes(64)))]
    if compressed:
        stored = [struct.pack("<II", 15, len(packed)) + packed for packed in map(zlib.compress, stored)]
    path.write_bytes(plain[:128] + stored[0] + plain[128:] + b"".join(stored[1:]))
    return path


@pytest.mark.parametrize("compressed", [True, False])
def test_gains_are_read_beside_a_matlab_string_and_table(tmp_path, compressed):
    objects = [(b"description", b"string"), (b"T", b"table")]
    path = save_workspace(tmp_path / "a.mat", {"g1": G1, "g2": G2}, objects, compressed)
    np.testing.assert_array_equal([each.gains for each in import_instances(path, SWIPT)], GAINS)


@pytest.mark.parametrize(("arrays", "name"), [({"g1": G1}, "g2"), ({}, "measurements")])
def test_gains_inside_a_matlab_object_are_refused_by_its_name(tmp_path, arrays, name):
    path = save_workspace(tmp_path / "a.mat", arrays, [(name.encode(), b"table")])
    with pytest.raises(InputError, match=f"{name} is empty, or no plain array.*table2array"):
        import_instances(path, SWIPT)


def test_episodes_that_were_never_filled_in_get_a_warning(tmp_path):
    np.save(tmp_path / "a.npy", GAINS * (np.arange(20) < 17)[:, None, None, None])
    with pytest.warns(UserWarning, match="3 episode.* only zeros"):
        import_instances(tmp_path / "a.npy", SWIPT)


def test_rows_of_two_sites_are_not_joined_in_silence(tmp_path):
    rows = [f"{site},{relay},{gain},{gain}" for site in "AB" for slot in G1[0] for relay, gain in enumerate(slot)]
    (tmp_path / "a.csv").write_text("\n".join(["site,relay,g1,g2", *rows]))
    with pytest.warns(UserWarning, match="column site.* name it episode"):
        import_instances(tmp_path / "a.csv", SWIPT)


SMALL = Scenario(relays=2, slots=2)
INSTANCES = [SMALL.sample(episode=episode) for episode in range(2)]
LABELS = {
    "one MATLAB name": ["PPO-2", "PPO", "PPO+", "PPO_2", "PPO_3", "ppo", "PPO.2"],
    "long": [f"{'run' * 30}{number}" for number in range(12)],
    "not Latin": ["α", "β", "x²", "x2", "策略"],
    "numbers": ["1", "01", "1.0", "-1", "1e5", "a1", "a01"],
    "formulas": ["=1+1", "+a", "-a", "@a", "'=1+1", "'a", "a"],
    "like other rows": ["# 1", "%", "mean", "Total", "policy", "label", "g1", "a;b", 'a,"b"', "nan"],
}


def played(labels):
    shape = (SMALL.slots, SMALL.relays)
    splits = np.linspace(0.1, 0.9, len(labels))
    schedules = [Schedule(np.ones(shape), np.full(shape, split), np.full(shape, 1e-3)) for split in splits]
    return {label: [schedule] * len(INSTANCES) for label, schedule in zip(labels, schedules, strict=True)}


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".csv"])
@pytest.mark.parametrize("kind", LABELS)
def test_every_label_reads_back_its_own_schedules(tmp_path, kind, suffix):
    path, schedules = tmp_path / f"a{suffix}", played(LABELS[kind])
    export_instances(path, INSTANCES, schedules)
    assert import_instances(path, SMALL) == INSTANCES
    for label, own in schedules.items():
        assert import_schedules(path, INSTANCES, policy=label)[1].split.max() == own[1].split.max(), label


def test_a_label_that_matlab_allows_keeps_its_name(tmp_path):
    export_instances(tmp_path / "a.mat", INSTANCES, played(["PPO+", "PPO-2", "PPO"]))
    policies = loadmat(tmp_path / "a.mat", simplify_cells=True)["policies"]
    assert {name: each["label"] for name, each in policies.items()} == {"PPO_0": "PPO+", "PPO_2": "PPO-2", "PPO": "PPO"}


def test_no_exported_label_is_a_formula(tmp_path):
    export_instances(tmp_path / "a.csv", INSTANCES, played(["=1+1", "+a", "-a", "@a", "a"]))
    labels = {row[0] for row in csv.reader((tmp_path / "a.csv").read_text().splitlines())}
    assert labels == {"policy", "'=1+1", "'+a", "'-a", "'@a", "a"}


@pytest.mark.parametrize("labels", [["a", "a "], [""], ["a\nb"], [1]])
def test_labels_that_a_table_cannot_keep_are_refused(tmp_path, labels):
    with pytest.raises(InputError, match="label"):
        export_instances(tmp_path / "a.csv", INSTANCES, played(labels))


def test_the_scores_of_another_utility_are_no_cause_for_doubt(tmp_path):
    scenario = SMALL.replace(target_rate_bps=1e5)
    instances = [scenario.sample(episode=episode) for episode in range(2)]
    export_instances(tmp_path / "a.csv", instances, played(["a"]), "throughput")
    assert import_instances(tmp_path / "a.csv", scenario) == instances


def test_an_array_that_only_some_instances_have_is_not_left_out_in_silence(tmp_path):
    other = SMALL.replace(mean_gains_db=-60).sample()
    with pytest.warns(UserWarning, match="_m is left out"):
        export_instances(tmp_path / "a.npz", [INSTANCES[0], other])


def test_instances_may_be_a_column_of_a_table(tmp_path):
    column = pd.Series(INSTANCES, index=["x", "y"])
    export_instances(tmp_path / "a.npz", column, played(["a"]))
    assert len(import_schedules(tmp_path / "a.npz", column)) == 2
