"""Forecasts from an episode's past and a scenario's statistics, for `mpc` and the value agent.

Each is a linear predictor on three summaries of what was seen: the last value, a fading average and the mean. It is
fitted by least squares on training episodes, slot by slot. That one method filters noisy or outdated gains, follows
correlated fading, and learns the day's course and the persistence of weather, for users' own models too.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...envs import InputError, Scenario, View, Views
from ...envs.control.expectations import Expectations, log_fading_of
from ...envs.scenarios.batch import Batch
from ...envs.system.instance import DAY_S
from ...envs.system.link import Channel
from ...support.jit import inline_kernel, tight_kernel
from .tuning import draw_episodes, remembered

HORIZON = 48  # slots ahead, this one included
# Numbers of later slots over which renewable power is also forecast in total. The last reaches any episode's end.
SPANS = (1, 2, 3, 4, 6, 8, 11, 14, 18, 22, 27, 33, 40, 50, 70, 100, 200, 10**6)
SUMMARIES = 4  # a constant and the three above
FITTING_EPISODES = 2000
_FADE = 0.7  # the fading average remembers about three slots
_RIDGE = np.array([0, 1e-4, 1e-4, 1e-4])  # the summaries are equal in the first slots; the constant is not shrunk
_TINY = 1e-300
_BINS = 4  # equally likely levels of received power, over which a nonlinear harvester is averaged


@inline_kernel
def _update(summary: np.ndarray, value: float, slot: int) -> None:
    """Update one series' `summary` [SUMMARIES] with what is seen in `slot`."""
    summary[0] = 1.0
    summary[1] = value
    summary[2] += (1 - _FADE) * (value - summary[2])
    summary[3] += (value - summary[3]) / (slot + 1)


@tight_kernel
def _remember(summaries: np.ndarray, values: np.ndarray, slot: int) -> None:
    """`_update` for each series, with `summaries` [series, SUMMARIES] and `values` [series]."""
    for i in range(values.size):
        _update(summaries[i], values[i], slot)


@inline_kernel
def _extrapolate(summary: np.ndarray, weights: np.ndarray, scale: float, floor: float, out: np.ndarray) -> None:
    """out = max(scale·summary·weights, floor), for `weights` [SUMMARIES, target]."""
    for target in range(out.size):
        total = 0.0
        for term in range(SUMMARIES):
            total += scale * summary[term] * weights[term, target]
        out[target] = max(total, floor)


def _fit(seen: np.ndarray, targets: Callable[[int], np.ndarray], width: int) -> tuple[np.ndarray, np.ndarray]:
    """Weights [slot, summary, width] that predict `targets(slot)` [target, sample] from `seen` [slot, sample].

    The second result is the error variance [slot, width]. Both are 0 where a slot has fewer targets than `width`.
    """
    slots, samples = seen.shape
    weights = np.zeros((slots, SUMMARIES, width))
    variance = np.zeros((slots, width))
    summary = np.zeros((samples, SUMMARIES))
    for b in range(slots):
        _remember(summary, np.ascontiguousarray(seen[b]), b)
        future = targets(b)
        gram = summary.T @ summary
        moments = future @ summary
        fitted = np.linalg.solve(gram + np.diag(gram.diagonal() * _RIDGE + _TINY), moments.T)
        squares = np.einsum("ts,ts->t", future, future) + np.einsum("ft,ft->t", fitted, gram @ fitted - 2 * moments.T)
        weights[b, :, : len(future)] = fitted
        variance[b, : len(future)] = np.maximum(squares, 0.0) / samples
    return weights, variance


def _by_slot(array: np.ndarray) -> np.ndarray:
    return array.swapaxes(0, 1).reshape(array.shape[1], -1)


def _relay_scales(scenario: Scenario, batch: Batch) -> np.ndarray:
    """Each relay's mean renewable power over the largest, where the scenario makes them differ; otherwise [1]."""
    if isinstance(scenario.renewable_mean_w, tuple) or isinstance(scenario.panel_area_m2, tuple):
        means_w = batch["renewable_w"].mean(axis=(0, 1)) + _TINY
        return means_w / means_w.max()
    return np.ones(1)


def _received_levels(batch: Batch) -> np.ndarray:
    powers_w = np.array(batch.constants.sent_power_w)
    relative = np.sort(powers_w @ batch["gains"] / (powers_w @ batch["mean_gains"] + _TINY)[:, None], axis=None)
    return np.array([part.mean() for part in np.array_split(np.repeat(relative, _BINS), _BINS)])


class Forecast(NamedTuple):
    """What to expect from this slot on. For `Views`, each array has a leading episode axis.

    Attributes:
        gains: [terminal, relay], the best guess of this slot's gains.
        log_fading: [terminal, relay, ahead], the logarithm of the gain over its mean; ahead = 0 is this slot.
        renewable_w: [relay, ahead].
        total_w: [relay, span], renewable power added over each of `SPANS` slots after this one. The episode's last
            slot is left out, since its harvest comes too late to be spent.
        direct_gains: [ahead], the best guess of the direct link's gain; 0 if there is none.
    """

    gains: np.ndarray
    log_fading: np.ndarray
    renewable_w: np.ndarray
    total_w: np.ndarray
    direct_gains: np.ndarray

    @property
    def channel(self) -> Channel:
        """The best guess of this slot's gains, for `Views`."""
        return Channel(self.gains, self.direct_gains[:, 0])


class _Predictors(NamedTuple):
    """Weights [slot, SUMMARIES, target] for the fields of `Forecast`."""

    log_fading: np.ndarray
    renewable_w: np.ndarray
    total_w: np.ndarray
    scales: np.ndarray  # [relay or 1], from `_relay_scales`: the renewable power's predictors work in shares of it


@tight_kernel
def _predict(
    predictors: _Predictors, slot: int, log_fading: np.ndarray, last_w: np.ndarray, memory: np.ndarray, out: Forecast
) -> None:
    """Take in the known `log_fading` [episode, terminal, relay] and the last renewable power [episode, relay]."""
    for i in range(last_w.shape[0]):
        for l in range(last_w.shape[1]):
            for terminal in range(2):
                summary = memory[i, terminal, l]
                _update(summary, log_fading[i, terminal, l], slot)
                _extrapolate(summary, predictors.log_fading[slot], 1.0, -np.inf, out.log_fading[i, terminal, l])
            summary = memory[i, 2, l]
            scale = predictors.scales[l % predictors.scales.size]
            _update(summary, last_w[i, l] / scale, slot)
            _extrapolate(summary, predictors.renewable_w[slot], scale, 0.0, out.renewable_w[i, l])
            _extrapolate(summary, predictors.total_w[slot], scale, 0.0, out.total_w[i, l])


class Forecaster:
    """The predictors of one scenario, and how far they err.

    Attributes:
        expected: under same-slot, it has the harvests that may come in each slot.
        knows_gains: whether the controller measures this slot's gains exactly.
        fading_variance: [slot, ahead], of the error in `Forecast.log_fading`.
        total_deviation_w: [slot, relay or 1, span], of the error in `Forecast.total_w`.
        mean_log_fading: over all links and slots.
        log_fading_deviation: likewise.
        received_levels: [level], equally likely values of a relay's received power over its mean.
        rate_doubt: the logistic spread of this slot's rate around its forecast, at a high SNR, in bandwidths.
    """

    def __init__(self, scenario: Scenario, episodes: int = FITTING_EPISODES) -> None:
        batch = draw_episodes(scenario, "train", episodes)
        self.expected = Expectations.plain(scenario)
        self.knows_gains = "known_gains" not in batch.arrays
        mean_gains = batch["mean_gains"][:, None]
        true = _by_slot(log_fading_of(batch["gains"], mean_gains))
        known = true if self.knows_gains else _by_slot(log_fading_of(batch["known_gains"], mean_gains))
        fading, self.fading_variance = _fit(known, lambda b: true[b : b + HORIZON], HORIZON)
        self.mean_log_fading, self.log_fading_deviation = float(true.mean()), float(true.std())
        self.received_levels = _received_levels(batch)
        # The rate is rate_hz·log2 of the gains, and a logistic spread is sqrt(3)/π of a deviation.
        per_nat = scenario.constants.record.rate_hz / scenario.bandwidth_hz / math.log(2)
        deviation = 0.0 if self.knows_gains else math.sqrt(self.fading_variance[:, 0].mean())
        self.rate_doubt = per_nat * deviation * math.sqrt(3) / math.pi

        scales = _relay_scales(scenario, batch)
        renewable_w = _by_slot(batch["renewable_w"] / scales)
        last_w = np.concatenate([0 * renewable_w[:1], renewable_w[:-1]])
        until_w = renewable_w.cumsum(axis=0)

        def totals_w(b: int) -> np.ndarray:
            return until_w[np.minimum(np.add(SPANS, b), max(scenario.slots - 2, b))] - until_w[b]

        renewable, _ = _fit(last_w, lambda b: renewable_w[b : b + HORIZON], HORIZON)
        total, variance = _fit(last_w, totals_w, len(SPANS))
        self.total_deviation_w = np.sqrt(variance)[:, None] * scales[:, None]
        self._predictors = _Predictors(fading, renewable, total, scales)

    def _direct_gains(self, memory: np.ndarray, views: Views) -> np.ndarray:
        """The direct link fades like any other, so their predictors serve it too."""
        if not views.constants.hears_directly:
            return np.zeros((len(memory), HORIZON))
        known = np.asarray(views.direct_gain)
        mean = np.asarray(views.mean_direct_gain)
        _remember(memory, log_fading_of(known, np.where(mean, mean, known)), views.slot)  # an instance may lack a mean
        gains = mean[:, None] * np.exp(memory[:, None] @ self._predictors.log_fading[views.slot])[:, 0]
        gains[:, 0] = known if self.knows_gains else np.where(mean, gains[:, 0], known)
        return gains

    def predict(self, memory: np.ndarray, direct_memory: np.ndarray, views: Views) -> Forecast:
        """Take in a slot's news. The memories [episode, 3, relay, SUMMARIES] and [episode, SUMMARIES] start at zero."""
        episodes, relays = views.stored_j.shape
        forecast = Forecast(
            np.array(views.gains, float, order="C"),
            np.empty((episodes, 2, relays, HORIZON)),
            np.empty((episodes, relays, HORIZON)),
            np.empty((episodes, relays, len(SPANS))),
            self._direct_gains(direct_memory, views),
        )
        last_w = views.last_renewable_j / (views.constants.renewable_j_per_w or 1.0)
        _predict(self._predictors, views.slot, log_fading_of(views.gains, views.mean_gains), last_w, memory, forecast)
        if not self.knows_gains:
            forecast.gains[:] = views.mean_gains * np.exp(forecast.log_fading[..., 0])
        return forecast


_fitted = remembered(Forecaster)  # fitting takes up to a second


class Tracker:
    """Forecasts slot after slot, for one episode or for many that start at the same time of day."""

    def __init__(self, scenario: Scenario, forecaster: Forecaster | None = None) -> None:
        self._scenario = scenario
        self.forecaster = forecaster or _fitted(scenario)

    def update(self, view: View | Views) -> Forecast:
        """The forecast after this slot's news. Slot 0 begins anew, with other predictors if the episode needs them."""
        if isinstance(view, View):
            return Forecast(*(part[0] for part in self.update(Views.stack([view]))))
        if view.slot == 0:
            slots = view.slots
            start_s = min(float(view.time_s.max()) % DAY_S, DAY_S - 1)
            if (slots, start_s) != (self._scenario.slots, self._scenario.start_s):
                self._scenario = self._scenario.replace(slots=slots, start_s=start_s)
                self.forecaster = _fitted(self._scenario)
            episodes, relays = view.stored_j.shape
            self._memory = np.zeros((episodes, 3, relays, SUMMARIES))
            self._direct_memory = np.zeros((episodes, SUMMARIES))
        # The kernel checks no index.
        if view.stored_j.shape != self._memory.shape[::2] or view.slots != self._scenario.slots:
            raise InputError("the number of episodes, relays or slots changed within an episode: begin at slot 0")
        return self.forecaster.predict(self._memory, self._direct_memory, view)
