"""Jobs on a Dask cluster. Workers get all that they need over the network, and only the client writes."""

import contextlib
import copy
import itertools
import os
import sys
import threading
import uuid
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias, Union

import cloudpickle  # type: ignore[import-untyped]

from ..errors import InputError
from ..own_code import describe_error
from .parcel import Parcel, Reply, pack
from .work import Answers, Lost, SharedWork, one_thread

if TYPE_CHECKING:
    from distributed import Client, Future
    from distributed.deploy import Cluster

ClusterLike: TypeAlias = Union[str, "Cluster", "Client"]  # a text is a scheduler's address

CONNECT_TIMEOUT_S = 10
_JOBS_PER_WORKER = 4
_LOADED_AS = uuid.uuid4().hex  # with the process's id, which a fork changes, it tells this process from any other

_one_at_a_time = threading.Lock()  # policies and solvers hold state, and a Dask worker may have several threads
_opened: dict[str, Parcel] = {}


def _run(token: str, parcel: Parcel, packed_job: bytes) -> Reply:
    with _one_at_a_time:
        if token not in _opened:
            _opened.clear()
            _opened[token] = copy.deepcopy(parcel)  # Dask may send its own on to other workers
            _opened[token].open()
        with one_thread():
            return _opened[token].run(packed_job)


def _process_name() -> str:
    return f"{_LOADED_AS}-{os.getpid()}"


def is_in_this_process(client: "Client") -> bool:
    """Whether all workers are threads of this process. They would take turns, so the work need not be sent."""
    names = client.run(_process_name, on_error="return").values()
    return bool(names) and all(name == _process_name() for name in names)


def _own_modules() -> list[ModuleType]:
    """The user's modules, from the working folder or the script's, which workers cannot import."""
    folders = [Path.cwd(), Path(sys.path[0]).resolve()]
    found = []
    for name, module in list(sys.modules.items()):
        if "." in name or name.startswith("__") or name == "ehrelay" or not (spec := getattr(module, "__spec__", None)):
            continue
        places = spec.submodule_search_locations or ([spec.origin] if spec.has_location else [])
        if spec.name == name and any(Path(os.path.abspath(place)).parent in folders for place in places):
            found.append(module)
    return found


def _pack_with(modules: list[ModuleType], work: object) -> bytes:
    with contextlib.ExitStack() as stack:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return pack(work)


def connect(cluster: ClusterLike) -> "contextlib.AbstractContextManager[Client]":
    """A client of the cluster. One that the user gave stays open afterwards, and so does the cluster."""
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError(f'cluster = {cluster!r} needs Dask: pip install "dask[distributed]"') from None
    if isinstance(cluster, Client):
        return contextlib.nullcontext(cluster)
    if not isinstance(cluster, str) and not hasattr(cluster, "scheduler_address"):
        raise InputError(f"cluster = {cluster!r:.80} is not allowed: use a Dask cluster, client or scheduler's address")
    try:
        if isinstance(cluster, str):
            get_address_host_port(cluster)  # a Client that fails on its address takes 20 s to close
        return Client(cluster, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"cluster = {cluster!r} cannot be reached ({describe_error(error)}): use a running scheduler's address"
        ) from None


def _answer(future: "Future") -> object:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        reply = future.result()
    except KilledWorker:
        return Lost("every worker that took this job died")
    except (CancelledError, OSError) as error:
        raise InputError(f"the cluster was lost ({describe_error(error)}): the same command goes on") from None
    except Exception as error:
        raise InputError(
            f"a worker cannot run the job ({describe_error(error)}): install the same code there"
        ) from None
    return reply.receive()


def run_on_cluster(client: "Client", work: SharedWork, jobs: Iterable[object]) -> Answers:
    """Do the jobs on the cluster, with a few in hand for each worker."""
    from distributed import as_completed

    token, pack_by_value = uuid.uuid4().hex, partial(_pack_with, _own_modules())
    # A task, not scattered data: the scheduler can then make it again when the worker that holds it is lost.
    parcel = client.submit(copy.copy, Parcel(work, pack_by_value), key=f"work-{token}")
    waiting, suspects = iter(jobs), []
    running: dict[Future, object] = {}
    finished = as_completed(loop=client.loop)

    def submit(job: object) -> "Future":
        return client.submit(_run, token, parcel, pack_by_value(job), pure=False)

    def top_up() -> None:
        room = _JOBS_PER_WORKER * (len(client.nthreads()) + 1) - len(running)
        for job in itertools.islice(waiting, max(room, 0)):
            running[future := submit(job)] = job
            finished.add(future)

    top_up()
    for future in finished:
        job, answer = running.pop(future), _answer(future)
        if isinstance(answer, Lost):
            suspects.append(job)
        else:
            yield job, answer
        top_up()
    # Dask blames a worker's death on every job that was queued there, so each of those gets a last try alone.
    for job in suspects:
        yield job, _answer(submit(job))
