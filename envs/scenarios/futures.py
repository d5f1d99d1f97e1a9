"""New futures for an episode that is under way, drawn from what its controller has seen and nothing else."""

import math
from functools import cached_property

import numpy as np

from ...support.errors import InputError
from ..system.instance import DAY_S, Instance
from .batch import Batch, draw_batch
from .channels import Rician
from .inference import Evidence, FadingFilter, choose_analogues
from .knowledge import MEANS
from .scenario import Scenario
from .streams import episode_keys

_POOL = 256  # training episodes among which analogues are sought, where the law is unknown
_MAX_POOL_GAINS = 4_000_000  # between relays: the pool of large episodes is smaller
_PER_DB = math.log(10) / 10
_FADING_AGEING, _WEATHER_AGEING = 0.5, 0.05  # an analogue may differ by this much more, in logarithms, per slot of age
_FAINT = 0.05  # of the mean renewable power: below it, ratios say nothing about the weather
_TINY = 1e-12  # keeps the logarithm of a zero finite


def _law(scenario: Scenario, played: Instance) -> Scenario:
    """The scenario with the episode's length, start and places, and with exact measurements where it has them."""
    forecast_db = scenario.gain_error_db if scenario.forecast_error_db is None else scenario.forecast_error_db
    changes: dict[str, object] = {"slots": played.slots, "start_s": min(played.start_s % DAY_S, DAY_S - 1)}
    changes["forecast_error_db"] = forecast_db
    if played.known_gains is None and played.known_direct_gains is None:
        changes |= {"gain_error_db": 0.0, "gain_delay_slots": 0}
    elif not (scenario.gain_error_db or scenario.gain_delay_slots):
        raise InputError(
            "the instance has known_gains, but the env's scenario has no gain_error_db or gain_delay_slots: "
            "a fork needs the scenario that describes the instance"
        )
    if played.positions_m is not None and played.distance_m is not None:
        changes |= {"positions_m": played.positions_m.tolist(), "distance_m": played.distance_m, "mean_gains_db": None}
    return scenario.replace(**changes)


class Futures:
    """Draws episodes that agree with `played` in all that a controller has seen by the start of `slot`.

    That is the measured gains up to this slot, the renewable power before it, and the forecasts that its `lookahead`
    has shown. docs/environment.md says which laws are followed exactly, and which by analogy.
    """

    def __init__(
        self, scenario: Scenario, played: Instance, slot: int, lookahead: int, rng: np.random.Generator
    ) -> None:
        self._law, self._played, self._slot, self._rng = _law(scenario, played), played, slot, rng
        self._slots = np.arange(played.slots)
        self._foreseen = (self._slots > 0) & (self._slots <= slot + lookahead) & (lookahead > 0)
        self._forecast = played.predicted()

    def _forecast_errors(self, name: str) -> np.ndarray:
        """The `Evidence.errors` of one of the episode's forecasts. Without that array, the truth itself was shown."""
        if getattr(self._played, name) is None:
            return np.where(self._foreseen, 0.0, np.inf)
        if self._foreseen.any() and not self._law.forecast_error_db:
            raise InputError(
                f"the instance has {name}, but the env's scenario has no forecast_error_db: "
                "set it to the deviation of those forecasts, from which a fork draws the truth"
            )
        return np.where(self._foreseen, (self._law.forecast_error_db or 0.0) * _PER_DB, np.inf)

    def _keys(self, count: int) -> np.ndarray:
        return episode_keys(int(self._rng.integers(2**63)), "train", 0, count)

    def draw(self, count: int) -> Batch:
        """So many episodes. The slots that were played stay as they were."""
        played, keys = self._played, self._keys(count)
        truth = {
            "gains": self._gains("gains", played.mean_gains, count),
            "mean_gains": np.tile(played.mean_gains, (count, 1, 1)),
            "renewable_w": self._renewable_w(count),
        }
        if played.constants.hears_directly:
            mean = played.mean_direct_gain or self._law.mean_direct_gain
            truth["direct_gains"] = self._gains("direct_gains", np.array(mean), count)
            truth["mean_direct_gain"] = np.full(count, played.mean_direct_gain or 0.0)
        if self._law.channels_path and "relay_gains" in self._law.channel_file.held:
            truth["relay_gains"] = self._rng.choice(self._pool["relay_gains"], count)
        arrays = draw_batch(self._law, keys, "train", truth).arrays
        past = self._slots < self._slot
        kept = dict.fromkeys((*MEANS, "relay_gains"), past)
        kept |= {f"known_{name}": self._slots <= self._slot for name in MEANS}
        kept |= {f"forecast_{name}": past | self._foreseen for name in (*MEANS, "renewable_w")}
        for name, slots in kept.items():
            if getattr(played, name) is None:
                arrays.pop(name, None)
            elif name in arrays:
                arrays[name][:, slots] = getattr(played, name)[slots]
        for name in ("initial_j", "start_s", "positions_m", "distance_m", "weather_block"):
            if (value := getattr(played, name)) is not None:
                arrays[name] = np.array([value] * count)
        return Batch(played.constants, arrays)

    @cached_property
    def _pool(self) -> Batch:
        """Training episodes, without any that holds the true future."""
        law, played = self._law, self._played
        size = min(max(_MAX_POOL_GAINS // (law.slots * law.relays**2), 2), _POOL)
        pool = draw_batch(law, self._keys(size), "train")
        other = (pool["gains"] != played.gains).any(axis=(1, 2, 3)) | (not law.channels_path)
        if "weather_block" in pool.arrays:
            other &= pool["weather_block"] != played.weather_block
        if not other.any():
            raise InputError("a fork needs measured training episodes besides the one that is played: use more data")
        return pool.take(other)

    def _aged(self, seen: Evidence, ageing: float) -> Evidence:
        """The evidence for choosing analogues, in which the recent past counts most."""
        age = np.maximum(np.flatnonzero(np.isfinite(seen.errors[: self._slot + 1])).max(initial=0) - self._slots, 0)
        return Evidence(seen.values, np.hypot(seen.errors, ageing * age))

    def _gains(self, name: str, mean: np.ndarray, count: int) -> np.ndarray:
        """The episode's `gains` or `direct_gains`, whose links have the gains `mean`, with a leading episode axis."""
        law, slots = self._law, self._played.slots
        true, known = getattr(self._played, name), getattr(self._played, f"known_{name}")
        delay, error_db = (0, 0.0) if known is None else (law.gain_delay_slots, law.gain_error_db)

        def log_fading(gains: np.ndarray, mean: np.ndarray) -> np.ndarray:
            """[episode, slot, link]."""
            fading = np.maximum(gains / np.maximum(mean, np.finfo(float).tiny), _TINY)
            return np.log(fading).reshape(-1, slots, true[0].size)

        measured = np.roll(true if known is None else known, -delay, axis=0)
        errors = np.where(self._slots + delay <= self._slot, error_db * _PER_DB, np.inf)
        seen = Evidence(log_fading(measured, mean)[0], errors)
        forecast = log_fading(getattr(self._forecast, name), mean)[0]
        seen = seen.joined(Evidence(forecast, self._forecast_errors(f"forecast_{name}")))
        first = max(min(self._slot - delay + 1, self._slot), 0)  # of the slots whose measurement is yet to come
        if not isinstance(law.fading, str) or (law.channels_path and name in law.channel_file.held):
            pool = log_fading(self._pool[name], self._pool[MEANS[name]][:, None])
            aged = self._aged(Evidence(seen.values[..., None], seen.errors), _FADING_AGEING)
            chosen = choose_analogues(pool[..., None], aged, count, self._rng)
            fading = np.exp(np.take_along_axis(pool, chosen[:, None], axis=0)[:, first:])
        elif law.fading == "none":
            fading = np.ones((count, *seen.values[first:].shape))
        else:
            nakagami_m = law.nakagami_m if law.fading == "nakagami" else None
            fading = FadingFilter(Rician.of(law), nakagami_m, self._rng).draw(seen, first, count)
        gains = np.repeat(true[None], count, axis=0)
        gains[:, first:] = fading.reshape(count, -1, *mean.shape) * mean
        gains[:, seen.errors == 0] = true[seen.errors == 0]
        return gains

    def _renewable_w(self, count: int) -> np.ndarray:
        law, played = self._law, self._played
        errors = np.where(self._slots < self._slot, 0.0, self._forecast_errors("forecast_renewable_w"))
        seen_w = np.where((errors == 0)[:, None], played.renewable_w, self._forecast.renewable_w)
        if law.renewable == "bernoulli" and not law.channels_path:
            drawn_w = draw_batch(law, self._keys(count), "train")["renewable_w"]
            shown = np.isfinite(errors)
            drawn_w[:, shown] = law.renewable_max_w * (seen_w[shown] > 0)  # an error in dB leaves 0 as it is
        elif law.renewable == "truncated-normal" and not law.channels_path:  # every value is drawn by itself
            drawn_w = draw_batch(law, self._keys(count), "train")["renewable_w"]
            for slot in np.flatnonzero(np.isfinite(errors) & (errors > 0)):
                pool_w = self._pool["renewable_w"][:, slot]
                pool, values = (np.log(np.maximum(each, np.finfo(float).tiny)) for each in (pool_w, seen_w[slot]))
                seen = Evidence(values[None, :, None], errors[slot, None])
                chosen = choose_analogues(pool[:, None, :, None], seen, count, self._rng)
                drawn_w[:, slot] = np.take_along_axis(pool_w, chosen, axis=0)
        else:
            pool_w = self._pool["renewable_w"]
            if law.renewable == "trace" and not law.weather.is_power:
                pool_w = _with_shading_of(seen_w[errors == 0], pool_w)
            faint_w = _FAINT * pool_w.mean() + np.finfo(float).tiny
            seen = self._aged(Evidence(np.log(seen_w + faint_w)[:, None], errors), _WEATHER_AGEING)
            drawn_w = pool_w[choose_analogues(np.log(pool_w + faint_w)[:, :, None], seen, count, self._rng)[:, 0]]
        drawn_w[:, errors == 0] = played.renewable_w[errors == 0]
        return drawn_w


def _with_shading_of(seen_w: np.ndarray, pool_w: np.ndarray) -> np.ndarray:
    """The pool [episode, slot, relay] with its sunlight shared among the relays as in `seen_w`, if any was seen."""
    if not seen_w.any():
        return pool_w
    return pool_w.sum(axis=2, keepdims=True) * seen_w.sum(axis=0) / seen_w.sum()
