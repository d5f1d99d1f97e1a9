"""Channels as people store them: formats, names, units and axes, and what is refused."""

import gzip
import pickle
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from ehrelay.envs import InputError, Scenario, import_instances
from ehrelay.envs.exchange import containers, variables
from ehrelay.envs.scenarios.imported import FileEpisodes

pytestmark = pytest.mark.filterwarnings("error")

ZIGBEE = Scenario.load("zigbee")
RNG = np.random.default_rng(0)
H1, H2 = 3e-4 * (RNG.normal(size=(2, 5, 8, 3)) + 1j * RNG.normal(size=(2, 5, 8, 3)))
G1, G2 = abs(H1) ** 2, abs(H2) ** 2
GAINS = np.stack([G1, G2], axis=2)
UPPER = np.triu(1e-7 * RNG.random((5, 8, 3, 3)), 1)
BETWEEN = UPPER + UPPER.swapaxes(2, 3)


def as_73(array):
    array = np.ascontiguousarray(array.T)
    return array.view([("real", float), ("imag", float)]) if np.iscomplexobj(array) else array


def save_73(path, arrays):
    """As MATLAB's save -v7.3 lays a file out."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            if isinstance(array, csc_array):
                file.create_group(name).attrs["MATLAB_sparse"] = np.uint64(array.shape[0])
                file[f"{name}/jc"] = array.indptr.astype(np.uint64)
                if array.nnz:
                    file[f"{name}/ir"] = array.indices.astype(np.uint64)
                    file[f"{name}/data"] = as_73(array.data)
                continue
            file.create_dataset(name, data=as_73(array), compression="gzip").attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "v7.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "v73.mat": save_73,
    "a.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "a.npy": np.save,
    "a.csv": lambda path, text: path.write_bytes(text if isinstance(text, bytes) else text.encode()),
}


@pytest.fixture
def read(tmp_path):
    def read(content, name="v7.mat", scenario=ZIGBEE, **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}{name}"
        WRITERS[name](path, content)
        return import_instances(path, scenario, **options)

    return read


def assert_gains(instances, expected=GAINS):
    np.testing.assert_allclose([each.gains for each in instances], expected, rtol=1e-12)


def db(gains):
    return 10 * np.log10(gains)


SETTLED = {
    "power gains": {"g1": G1, "g2": G2},
    "complex": {"g1": H1, "g2": H2},
    "other names": {"H_SR": H1, "h_rd": H2, "snr": np.arange(4.0)},
    "real and imaginary": {"h1_re": H1.real, "h1_im": H1.imag, "h2_real": H2.real, "h2_imag": H2.imag},
    "dB by sign": {"g1": db(G1), "g2": db(G2)},
    "dB by name": {"G1_dB": db(G1), "G2_dB": db(G2)},
    "episodes last": {"g1": G1.transpose(1, 2, 0), "g2": G2.transpose(1, 2, 0)},
    "reversed": {"g1": G1.T, "g2": G2.T},
    "relays before slots": {"g1": G1.swapaxes(1, 2), "g2": G2.swapaxes(1, 2)},
    "as in an instance": {"gains": GAINS},
    "spare axes": {"g1": G1[:, None, :, :, None], "g2": G2[:, None, :, :, None]},
}


@pytest.mark.parametrize("name", ["v7.mat", "v73.mat", "a.npz"])
@pytest.mark.parametrize("form", SETTLED)
def test_what_the_file_settles_is_read(read, form, name):
    assert_gains(read(SETTLED[form], name))


def test_structs_cells_and_lone_arrays(read):
    cells = np.empty((2, 5), dtype=object)
    for episode in range(5):
        cells[:, episode] = list(GAINS[episode].swapaxes(0, 1))
    assert_gains(read({"data": {"g1": G1, "g2": G2}, "note": "roof"}))
    assert_gains(read({"g1": cells[0], "g2": cells[1]}))
    assert_gains(read({"runs": np.rec.fromarrays(cells, names="g1,g2")}))
    for lone in (GAINS, np.stack([H1, H2]), np.stack([G1, G2], axis=-1), np.rec.fromarrays([G1, G2], names="g1,g2")):
        assert_gains(read(lone, "a.npy"))


def test_a_struct_of_cells_in_v73(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        for name, gains in {"g1": G1, "g2": G2}.items():
            cells = [file.create_dataset(f"#refs#/{name}{at}", data=each.T).ref for at, each in enumerate(gains)]
            file.create_dataset(f"data/{name}", data=np.array(cells)[:, None], dtype=h5py.ref_dtype)
    assert_gains(import_instances(tmp_path / "a.mat"))


@pytest.mark.parametrize("name", ["v7.mat", "v73.mat"])
def test_sparse_matrices_read_as_full_ones(read, name):
    for stored, expected in [(UPPER, BETWEEN), (1j * UPPER**0.5, BETWEEN), (0 * UPPER, 0 * BETWEEN)]:
        [instance] = read({"g1": csc_array(G1[0]), "g2": csc_array(H2[0]), "G": csc_array(stored[0, 0])}, name)
        assert_gains([instance], GAINS[:1])
        np.testing.assert_allclose(instance.relay_gains[5], expected[0, 0])


def test_a_sparse_matrix_in_v73_is_checked_before_it_is_filled(read):
    assert_gains(read({"g1": G1, "g2": G2, "unused": csc_array((10**12, 9))}, "v73.mat"))
    damaged = csc_array(UPPER[0, 0])
    damaged.indices[0] = 10**6
    with pytest.raises(InputError, match="cannot be read"):
        read({"g1": G1, "g2": G2, "G": damaged}, "v73.mat")


def as_sionna(gains):
    """[batch, receiver, its antenna, transmitter, its antenna, path, time step]."""
    return np.sqrt(gains).astype(complex).transpose(0, 3, 2, 1)[:, :, None, :, None, None]


@pytest.mark.parametrize(("episodes", "slots", "relays"), [(5, 8, 3), (1, 8, 3), (5, 1, 3), (5, 8, 1), (1, 1, 2)])
def test_axes_of_length_one_need_no_name(read, episodes, slots, relays):
    gains, scenario = GAINS[:episodes, :slots, :, :relays], Scenario(slots=slots, relays=relays)
    assert_gains(read(as_sionna(gains), "a.npy", scenario, axes="episode,relay,terminal,slot"), gains)


def test_axes_of_length_one_are_dropped_only_beyond_doubt(read):
    other = Scenario(slots=20, relays=2)
    assert_gains(read(as_sionna(GAINS), "a.npy"))
    assert_gains(read(as_sionna(GAINS), "a.npy", other, axes="episode,relay,terminal,slot"))
    with pytest.raises(InputError, match="does not fit"):  # three episodes of one relay, or one of three
        read(as_sionna(GAINS[:1]), "a.npy", other, axes="episode,relay,terminal,slot")
    with pytest.raises(InputError, match="does not fit"):  # two antennas
        read(as_sionna(GAINS).repeat(2, axis=2), "a.npy", axes="episode,relay,terminal,slot")


def test_one_episode_and_one_relay(read):
    assert_gains(read({"g1": G1[0], "g2": G2[0]}), GAINS[:1])
    assert_gains(read({"g1": G1[0].T, "g2": G2[0].T}), GAINS[:1])
    assert_gains(read(np.stack([G1[0], G2[0]]), "a.npy"), GAINS[:1])
    single = Scenario(relays=1)  # MATLAB drops a last axis of length 1
    assert_gains(read({"g1": G1[..., 0], "g2": G2[..., 0]}, scenario=single), GAINS[..., :1])
    assert_gains(read({"g1": G1[0, :, 0], "g2": G2[0, :, 0]}, scenario=single), GAINS[:1, ..., :1])


def test_the_file_decides_the_size_and_says_how_it_was_read(read):
    with pytest.warns(UserWarning, match=r"read as \[episode, slot, relay\]"):
        assert_gains(read({"g1": G1, "g2": G2}, scenario=Scenario(relays=2, slots=20, positions_m=[[0, 0], [1, 1]])))


OPEN_QUESTIONS = [
    ("names", ["g1=up", "g2=down"], {"up": G1, "down": G2}, ZIGBEE),
    ("unit", "amplitude", {"h1": abs(H1), "h2": abs(H2)}, ZIGBEE),
    ("unit", "amplitude", {"g1": abs(H1) * np.sign(H1.real), "g2": abs(H2)}, ZIGBEE),
    ("unit", "loss-db", {"g1": -db(G1), "g2": -db(G2)}, ZIGBEE),
    ("unit", "loss-db", {"g1_db": -db(G1), "g2_db": -db(G2)}, ZIGBEE),
    ("axes", "relay,slot,episode", {"g1": G1.T, "g2": G2.T}, Scenario(slots=20)),
    (
        "axes",
        ["episodes", "relays", "slots"],
        {"g1": G1.swapaxes(1, 2), "g2": G2.swapaxes(1, 2)},
        Scenario(relays=2, slots=9),
    ),
    ("axes", "slot,episode,relay", {"g1": G1.swapaxes(0, 1), "g2": G2.swapaxes(0, 1)}, ZIGBEE),
]


@pytest.mark.parametrize(("key", "value", "arrays", "scenario"), OPEN_QUESTIONS)
def test_a_doubt_names_the_key_that_settles_it(read, key, value, arrays, scenario):
    with pytest.raises(InputError, match=f"channels_{key}"):
        read(arrays, scenario=scenario)
    assert_gains(read(arrays, scenario=scenario, **{key: value}))


def test_optional_arrays_follow_the_gains_axes_and_may_be_shared(read):
    renewable = RNG.random((5, 8, 3))
    last = {"g1": G1, "g2": G2, "G": UPPER + np.eye(3) * 1e-3, "renewable_mw": 1e3 * renewable}
    instances = read({name: np.moveaxis(array, 0, -1) for name, array in last.items()})
    np.testing.assert_allclose([each.relay_gains for each in instances], BETWEEN)
    np.testing.assert_allclose([each.renewable_w for each in instances], renewable)
    shared = read({"g1": G1, "g2": G2, "relay_gains": BETWEEN[0, 0], "renewable_w": renewable[0, :, 0]})[4]
    assert (shared.relay_gains == BETWEEN[0, 0]).all() and (renewable[0, :, 0] == shared.renewable_w.T).all()


def test_the_scenario_supplies_the_rest(read):
    scenario = Scenario(gain_error_db=1, capacity_j=[5, 4, 3], relaying="one-way")
    instance, drawn = read({"g1": G1, "g2": G2}, scenario=scenario, seed=3)[2], scenario.sample(3, "test", 2)
    assert instance.constants == scenario.constants and instance.positions_m is None
    assert (instance.renewable_w == drawn.renewable_w).all() and (instance.relay_gains == drawn.relay_gains).all()
    np.testing.assert_allclose(instance.known_gains / instance.gains, drawn.known_gains / drawn.gains)


def test_mean_gains_are_near_the_truth_and_hold_nothing_of_the_future(read):
    scenario = Scenario(positions_m=[[-15, 0], [0, 0], [9, 9]])
    drawn = [scenario.sample(episode=episode) for episode in range(40)]
    gains = np.array([each.gains for each in drawn])
    before = read(gains, "a.npy")
    errors_db = db(np.array([each.mean_gains for each in before]) / drawn[0].mean_gains)
    assert errors_db[10:].std() < 0.6 < 2 < db(gains[:, 0] / drawn[0].mean_gains).std()
    gains[7, 1:] *= 3
    gains[8:] *= 2
    assert (read(gains, "a.npy")[7].mean_gains == before[7].mean_gains).all()


def test_likely_slips_give_warnings(read):
    with pytest.warns(UserWarning, match="dB above .* channels_unit"):
        read({"g1": abs(H1), "g2": abs(H2)})
    with pytest.warns(UserWarning, match="phi: not read"):
        read({"g1": G1, "g2": G2, "phi": G1})
    assert (read({"g1": G1, "g2": G2, "phi": G1}, names="renewable_w=phi")[1].renewable_w == G1[1]).all()


def test_a_long_series_is_cut_into_episodes(read):
    series = {"g1": G1.reshape(40, 3), "g2": G2.reshape(40, 3), "renewable_w": np.ones((40, 3))}
    instances = read({name: np.vstack([array, array[:3]]) for name, array in series.items()}, cut=True)
    assert_gains(instances)
    assert instances[2].start_s == pytest.approx(16 * ZIGBEE.slot_s)


INDEX = dict(zip(("episode", "slot", "relay"), np.indices(G1.shape).reshape(3, -1), strict=True))
LONG = pd.DataFrame(INDEX | {"g1": G1.ravel(), "g2": G2.ravel()})
WIDE = pd.DataFrame(np.c_[G1.reshape(40, 3), G2.reshape(40, 3)], columns=[f"g{q}_{l}" for q in "12" for l in "123"])
WIDE.insert(0, "Realization", np.arange(40) // 8 + 1)
CLEAN = LONG.to_csv(index=False)
TABLES = {
    "long": CLEAN,
    "from one, shuffled": LONG.assign(slot=LONG.slot + 1, relay=LONG.relay + 1).sample(frac=1, random_state=0).to_csv(),
    "named relays": LONG.assign(relay=LONG.relay.map({0: "R2", 1: "R9", 2: "R10"})).to_csv(index=False),
    "wide": WIDE.to_csv(index=False),
    "terminal column": LONG.melt([*INDEX], var_name="terminal", value_name="gain").to_csv(index=False),
    "dB": LONG.assign(g1=db(LONG.g1), g2=db(LONG.g2)).rename(columns={"g1": "g1 (dB)"}).to_csv(index=False),
    "MATLAB's complex": LONG.assign(g1=[str(h)[1:-2] + "i" for h in H1.ravel()], g2=H2.ravel()).to_csv(index=False),
    "decimal commas": LONG.to_csv(index=False, sep=";", decimal=",").encode("utf-16"),
    "spaces": "# " + LONG.to_csv(index=False, sep=" "),
    "title and empty rows": "Hall, 2024\n\n" + CLEAN.upper().replace("\n", "\n,,,,\n"),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", TABLES)
def test_every_table_reads_alike(read, form):
    assert_gains(read(TABLES[form], "a.csv"))


@pytest.mark.parametrize(("between", "decimal"), [(";", "."), (";", ","), ("\t", ","), (",", ",")])
def test_three_decimals_are_no_thousands(read, between, decimal):
    style = {"index": False, "sep": between, "decimal": decimal}
    powers = read(LONG.to_csv(float_format="%.3e", **style), "a.csv")
    np.testing.assert_allclose([each.gains for each in powers], GAINS, rtol=5e-4)
    table = LONG.assign(g1=db(LONG.g1), g2=db(LONG.g2), renewable_mw=1.25)
    decibels = read(table.to_csv(float_format="%.3f", **style), "a.csv")
    np.testing.assert_allclose([each.gains for each in decibels], GAINS, rtol=2e-4)
    np.testing.assert_allclose(decibels[0].renewable_w, 1.25e-3)


@pytest.mark.parametrize("gain", ["2.5e-07", "-66", "3e-4+4e-4i"])
def test_a_mark_that_the_gains_do_not_show_stays_in_doubt(read, gain):
    with pytest.raises(InputError, match=r"43,200.*thousands"):
        read(LONG.assign(g1=gain, g2=gain, start_s="43,200").to_csv(index=False), "a.csv")


COMPLEX = ["0.0003+-0.0004j", " (3.0e-04+-4.0e-04j)", "0.0003 + -0.0004i", "3.0e-4 - 4.0e-4im", "3e-4-j4e-4"]
COMPLEX += ["0.0003-0.0004*I", "0.0003 + j*0.0004", "−0,0003−0,0004i", "-5e-4j"]


@pytest.mark.parametrize("written", COMPLEX)
def test_complex_numbers_as_programs_write_them(read, written):
    expected = np.full_like(GAINS, 2.5e-7)
    assert_gains(read(LONG.assign(g1=written, g2=written).to_csv(index=False), "a.csv"), expected)
    late = ["5e-4"] * 119 + [written]
    assert_gains(read(LONG.assign(g1=late, g2=written).to_csv(index=False), "a.csv"), expected)


LINES = CLEAN.splitlines(keepends=True)
REFUSED = [
    ({"g1": G1}, "v7.mat", "needs the gains g1 and g2, but holds g1"),
    ({"g1": G1, "g2": G2[:4]}, "v7.mat", r"g2 has shape \(4, 8, 3\)"),
    ({"g1": G1, "g2": np.where(G2[1, 2, 0] == G2, np.nan, G2)}, "a.npz", r"g2\[1, 2, 0\] = nan"),
    ({"g1": G1, "g2": G2, "relay_gains": BETWEEN + UPPER}, "a.npz", "differ by direction"),
    ({"g1": G1, "g2": G2, "renewable_w": -G1}, "a.npz", r"renewable_w\[0, 0, 0\] = -"),
    ({"h1": H1, "h_sr": H2, "h2": H2}, "a.npz", "could each be meant"),
    ({"g1": G1.astype(object), "g2": G2}, "a.npz", "pickled objects"),
    ({"g1": G1, "g2": G2, "ehrelay_format": 2}, "a.npz", "formats up to 1"),
    (np.array({"g1": G1}), "a.npy", "pickled objects"),
    (G1, "a.npy", "save the gains of both terminals"),
    ("".join(LINES[:5] + LINES[6:]), "a.csv", "no row for episode 0, slot 1, relay 1"),
    (CLEAN + LINES[1], "a.csv", "lines 2 and 122 are both"),
    (LONG[LONG.slot != 3].to_csv(index=False), "a.csv", "missing slots"),
    (WIDE.drop(columns=["g1_2", "g2_2"]).to_csv(index=False), "a.csv", "add the missing"),
    (WIDE.assign(g1_3="lost", g2_3="lost").to_csv(index=False), "a.csv", "line 2: g1_3 = 'lost'"),
    (LONG.assign(g1=["1e-4j"] * 119 + ["3e-4+-1e-5"]).to_csv(index=False), "a.csv", "line 121: g1 = '3e-4"),
    ("".join(LINES[1:]), "a.csv", "no names"),
    (LONG.to_csv(index=False).replace(".", ","), "a.csv", "decimal commas"),
]


@pytest.mark.parametrize(("content", "name", "cause"), REFUSED, ids=[case[2] for case in REFUSED])
def test_a_broken_file_gets_one_line_with_the_cause(read, content, name, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(content, name)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pickle.dumps({"g1": G1}), "pickle"),
        (b"# Created by Octave 8\n", "save -v7"),
        (b"MATLAB 5.0 cut", "save it again"),
    ],
    ids=["pickle", "octave", "damaged"],
)
def test_other_files_are_named(tmp_path, content, cause):
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        import_instances(tmp_path / "a.mat")


@pytest.mark.parametrize("name", ["v7.mat", "v73.mat", "a.npz", "a.csv"])
def test_a_small_file_that_unpacks_past_the_limit_is_refused(read, monkeypatch, name):
    for module in (containers, variables):
        monkeypatch.setattr(module, "MAX_FILE_BYTES", 100_000)
    zeros = np.zeros((1000, 8, 3))
    with pytest.raises(InputError, match="unpacks to more than 100,000 bytes"):
        read(gzip.compress(CLEAN.encode() * 20) if name == "a.csv" else {"g1": zeros, "g2": zeros}, name)


def test_sizes_are_refused_before_they_are_allocated(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("g1.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    with h5py.File(tmp_path / "v73.mat", "w") as file:
        file.create_dataset("g1", (10**6, 10**6), float, chunks=(10, 10))
    savemat(tmp_path / "v7.mat", {"g1": G1[0]})
    plain = (tmp_path / "v7.mat").read_bytes()
    packed = zlib.compress(plain[128:].replace(struct.pack("=ii", 8, 3), struct.pack("=ii", 10**6, 10**6), 1))
    (tmp_path / "v7.mat").write_bytes(plain[:128] + struct.pack("=II", 15, len(packed)) + packed)
    with (tmp_path / "a.npy").open("wb") as file:
        file.truncate(variables.MAX_FILE_BYTES + 1)
    np.savez(tmp_path / "wide.npz", g1=np.zeros((400, 256), np.int8), g2=np.zeros((400, 256), np.int8))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"at most|limit"):
            import_instances(path)


@pytest.fixture
def trained(tmp_path):
    gains = np.array([ZIGBEE.sample(episode=episode).gains for episode in range(10)])
    np.save(tmp_path / "hall.npy", gains)
    return ZIGBEE.with_channels(tmp_path / "hall.npy"), gains


def test_partitions_share_no_episode_and_each_comes_in_turn(trained):
    scenario, gains = trained
    for partition, numbers in {"train": range(6), "validation": range(6, 8), "test": range(8, 10)}.items():
        drawn = [scenario.sample(4, partition, episode).gains for episode in range(len(numbers))]
        assert sorted(each.sum() for each in drawn) == sorted(gains[number].sum() for number in numbers)
    assert Scenario.from_dict(scenario.to_dict()).sample(1) == pickle.loads(pickle.dumps(scenario)).sample(1)
    with pytest.raises(InputError, match="3 relays and 8 slots"):
        scenario.replace(slots=4).sample()


def test_episodes_that_were_trained_on_are_not_played(trained, tmp_path):
    scenario, gains = trained
    run, path = [scenario.to_dict()], scenario.channels_path
    everything = FileEpisodes(ZIGBEE, path)
    assert len(everything) == 10 and not everything.scenario.channels_path
    assert FileEpisodes(scenario).numbers == FileEpisodes(ZIGBEE, path, trained_on=run).numbers == [8, 9]
    assert FileEpisodes(scenario)[1] == everything[9] and "only their 2 test" in FileEpisodes(scenario).notes[-1]
    savemat(tmp_path / "copy.mat", {"gains": db(gains[::-1])})
    assert FileEpisodes(ZIGBEE, tmp_path / "copy.mat", trained_on=run).numbers == [0, 1]
    np.save(tmp_path / "other.npy", gains * 2)
    assert len(FileEpisodes(scenario, tmp_path / "other.npy", trained_on=run)) == 10
    with pytest.raises(InputError, match="cannot be held out"):
        FileEpisodes(Scenario(slots=4, channels_cut=True), path, trained_on=run)
    moved = (tmp_path / "hall.npy").rename(tmp_path / "moved.npy")
    assert FileEpisodes(Scenario.from_dict(run[0]), moved, trained_on=run).numbers == [8, 9]


def test_too_few_episodes_to_hold_out(tmp_path):
    np.save(tmp_path / "two.npy", GAINS[:1])
    with pytest.raises(InputError, match=r"too few.*channels_cut"):
        ZIGBEE.with_channels(tmp_path / "two.npy").sample()
