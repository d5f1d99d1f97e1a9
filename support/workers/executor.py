"""From the options `jobs` and `cluster` to what does the jobs."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from ..errors import check_integer
from .cluster import ClusterLike, connect, is_in_this_process, run_on_cluster
from .parcel import Parcel, pack
from .processes import available_cores, can_start_workers, run_here, run_in_processes
from .work import Answers, SharedWork

MAX_JOBS = 1024


class Executor(NamedTuple):
    """`run` does some jobs, `workers` of them at a time. With `is_here`, it does so in this process."""

    run: Callable[[Iterator[object]], Answers]
    workers: int
    is_here: bool = False


def checked_jobs(jobs: int | None) -> int:
    """The number of worker processes. None takes all cores."""
    return available_cores() if jobs is None else check_integer("jobs", jobs, 1, MAX_JOBS)


@contextlib.contextmanager
def executor(work: SharedWork, jobs: int, cluster: ClusterLike | None) -> Iterator[Executor]:
    """What does the jobs: a cluster if one is given, and else so many processes."""
    here = Executor(partial(run_here, work), 1, is_here=True)
    if cluster is not None:
        with connect(cluster) as client:
            remote = Executor(partial(run_on_cluster, client, work), max(len(client.nthreads()), 1))
            yield here if is_in_this_process(client) else remote
    elif jobs == 1:
        yield here
    elif not can_start_workers():
        warnings.warn(f"one job runs in place of {jobs}, since this process is itself a worker", stacklevel=2)
        yield here
    else:
        yield Executor(partial(run_in_processes, pack(Parcel(work)), count=jobs), jobs)
