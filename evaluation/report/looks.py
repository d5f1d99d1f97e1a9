"""How a policy is drawn: a colour of its own, and a marker and dashes that tell it apart without colour."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

Dashes = tuple[int, tuple[float, ...]]

DASHES: tuple[Dashes, ...] = (
    (0, ()),
    (0, (4, 1.5)),
    (0, (1, 1.2)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (8, 2)),
    (0, (4, 1.2, 1, 1.2, 1, 1.2)),
)
MARKERS = "osD^vPX<>p*hd"


class Look(NamedTuple):
    """In matplotlib's terms."""

    colour: str
    marker: str
    dashes: Dashes


# The colours are from the colour-blind-safe sets of Okabe and Ito, and of Paul Tol. Black is kept for the bound.
_BUILT_IN = {
    "random": Look("#888888", "X", DASHES[2]),
    "all-on": Look("#999933", "P", DASHES[5]),
    "best-relay": Look("#e69f00", "^", DASHES[3]),
    "greedy": Look("#cc79a7", "v", DASHES[1]),
    "mpc": Look("#009e73", "D", DASHES[4]),
    "pretrained": Look("#882255", "p", DASHES[0]),
    "bpso-gp": Look("#0072b2", "s", DASHES[1]),
    "certified": Look("#332288", "*", DASHES[3]),
    "best-known": Look("#663300", "h", DASHES[5]),
    "lyapunov": Look("#56b4e9", "<", DASHES[2]),
    "dp": Look("#117733", ">", DASHES[3]),
    "untrained": Look("#6699cc", "d", DASHES[0]),
    "bb-gp": Look("#44aa99", "d", DASHES[4]),
    "bpso-dual": Look("#aa4499", "^", DASHES[2]),
    "bb-dual": Look("#cc6677", "v", DASHES[5]),
}
# For any other label: first a look that no built-in policy has, and then those of the ones that are absent.
_SPARE = (
    Look("#d55e00", "o", DASHES[0]),
    *(_BUILT_IN[name] for name in ("bpso-gp", "mpc", "best-relay", "greedy", "lyapunov", "certified", "all-on")),
    *(_BUILT_IN[name] for name in ("dp", "pretrained", "best-known", "bb-gp", "random")),
)


def assign_looks(labels: Iterable[str]) -> dict[str, Look]:
    """A look for each label. A built-in policy has the same one in every run; the others depend on their order."""
    wanted = list(dict.fromkeys(labels))
    looks = {label: _BUILT_IN[label] for label in wanted if label in _BUILT_IN}
    # With more labels than spare looks, the colours come round again, with markers and dashes that are not yet taken.
    free = [look for look in _SPARE if look not in looks.values()]
    taken = {(look.marker, look.dashes) for look in (*looks.values(), *free)}
    shapes = [(marker, dashes) for dashes in DASHES for marker in MARKERS if (marker, dashes) not in taken]
    again = (Look(look.colour, *shape) for look, shape in zip(itertools.cycle(_SPARE), itertools.cycle(shapes)))
    others = [label for label in wanted if label not in looks]
    return looks | dict(zip(others, itertools.chain(free, again), strict=False))
