"""From the options `jobs` and `cluster` to what does the jobs."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial

from ..errors import check_integer
from .cluster import Parcel, connect, run_on_cluster
from .processes import available_cores, pack, run_here, run_in_processes
from .work import Answers, SharedWork

MAX_JOBS = 1024

Executor = Callable[[Iterator[object]], Answers]


def checked_jobs(jobs: int | None) -> int:
    """The number of worker processes. None takes all cores."""
    return available_cores() if jobs is None else check_integer("jobs", jobs, 1, MAX_JOBS)


@contextlib.contextmanager
def executor(
    work: SharedWork, jobs: int, cluster: str | None, release: Callable[[], str]
) -> Iterator[tuple[Executor, int]]:
    """What does the jobs, and how many at a time. A cluster's workers must agree with the client on `release()`."""
    if cluster is not None:
        parcel = Parcel(work, release)
        with connect(cluster) as client:
            yield partial(run_on_cluster, client, parcel), max(len(client.nthreads()), 1)
    elif jobs == 1:
        yield partial(run_here, work), 1
    else:
        yield partial(run_in_processes, pack(work), count=jobs), jobs
