"""The slot that was played last, as text or as a picture. Relays and slots are numbered from 0."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..support.units import ENERGIES, rate_unit_for, unit_for
from .system.instance import Instance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Info = Mapping[str, np.ndarray]  # a step's; empty before the first

_BAR = 20  # characters of a full store
_BOTTOMLESS = 100.0  # a capacity this far above every store means "no limit", and is left off the axis


def _state(instance: Instance, info: Info) -> Info:
    idle = np.zeros(instance.relays)
    return info or {"selected": idle, "split": idle, "power_w": idle, "stored_j": instance.initial_j}


def _title(instance: Instance, slot: int, info: Info) -> str:
    k = instance.constants
    title = f"slot {slot} of {instance.slots} is next" if slot < instance.slots else "the episode has ended"
    if info:
        unit = rate_unit_for(info["rate_bps"].max(), k.bandwidth_hz)
        rates = [f"{unit.text(rate, '.3g')} at S{q + 1}" for q, rate in enumerate(info["rate_bps"])]
        title += f"; slot {slot - 1} gave {rates[1] if k.one_way else ' and '.join(rates)}"
    options = {
        "one-way": k.one_way,
        f"time switching {100 * k.harvest_share:g}%": k.harvest_share > 0,
        "no power splitting": not k.power_splitting,
        f"charging efficiency {100 * k.charge_efficiency:g}%": k.charge_efficiency < 1,
        f"link {k.link_name}": k.forwarding != "amplify",
        f"direct link ({k.direct_link})": k.hears_directly,
        k.energy_order: k.energy_order != "charge-first",
        f"at most {k.max_selected} selected": k.max_selected is not None,
    }
    return f"{title}\n{', '.join(name for name, is_on in options.items() if is_on)}".rstrip()


def as_text(instance: Instance, slot: int, info: Info) -> str:
    """A line for each relay, with a bar for its store over its own capacity."""
    state = _state(instance, info)
    lines = [_title(instance, slot, info), "relay  on   split   power_w  stored_j"]
    for l, fill in enumerate(state["stored_j"] / np.maximum(instance.constants.capacity_j, np.finfo(float).tiny)):
        lines.append(
            f"{l:5}  {'yes' if state['selected'][l] else 'no ':3}  {state['split'][l]:5.3f}  "
            f"{state['power_w'][l]:8.2e}  {state['stored_j'][l]:8.2e} |{'#' * round(_BAR * fill):{_BAR}}|"
        )
    return "\n".join(lines) + "\n"


def _draw_field(axes: "Axes", instance: Instance, selected: np.ndarray, colours: list[str]) -> None:
    if instance.positions_m is None or instance.distance_m is None:
        axes.text(0.5, 0.5, "positions unknown", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    half = instance.distance_m / 2
    if instance.constants.hears_directly:
        axes.plot([-half, half], [0, 0], color="tab:blue", linestyle="--", zorder=1)
    for l, (x, y) in enumerate(instance.positions_m):
        if selected[l]:
            axes.plot([-half, x, half], [0, y, 0], color=colours[l], zorder=1)
        axes.annotate(f"R{l}", (x, y), xytext=(6, 6), textcoords="offset points")
    for name, x in (("S1", -half), ("S2", half)):
        axes.annotate(name, (x, 0), xytext=(0, -18), textcoords="offset points", ha="center")
    axes.scatter(instance.positions_m[:, 0], instance.positions_m[:, 1], c=colours, s=60)
    axes.scatter([-half, half], [0, 0], marker="^", c="tab:blue", s=100)
    reach = 1.2 * max(half, np.abs(instance.positions_m).max())
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="x (m)", ylabel="y (m)")


def _draw_stores(axes: "Axes", instance: Instance, stored_j: np.ndarray, colours: list[str]) -> None:
    relays = np.arange(instance.relays)
    capacity_j = np.broadcast_to(instance.constants.capacity_j, instance.relays)
    fullest_j = max(stored_j.max(), instance.initial_j.max()) or capacity_j.min()
    top_j = 1.05 * capacity_j.max(where=capacity_j < _BOTTOMLESS * fullest_j, initial=fullest_j) or 1.0  # or no store
    unit = unit_for(top_j, ENERGIES)
    axes.bar(relays, np.minimum(capacity_j, 2 * top_j) / unit.size, fill=False, edgecolor="lightgray")
    axes.bar(relays, stored_j / unit.size, color=colours)
    axes.set(xlabel="relay (orange: selected; outline: capacity)", ylabel=f"stored ({unit.name})")
    axes.set_ylim(0, top_j / unit.size)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def as_image(instance: Instance, slot: int, info: Info) -> np.ndarray:
    """A map of the relays beside their stores, as RGB bytes [height, width, 3]."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    state = _state(instance, info)
    colours = ["tab:orange" if on else "tab:gray" for on in state["selected"]]
    figure = Figure(figsize=(8, 4), dpi=80, layout="constrained")
    figure.suptitle(_title(instance, slot, info), wrap=True)
    field, stores = figure.subplots(1, 2)
    _draw_field(field, instance, state["selected"], colours)
    _draw_stores(stores, instance, state["stored_j"], colours)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()
