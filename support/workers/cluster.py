"""Jobs on a Dask cluster. Workers get all that they need over the network, and only the client writes."""

import contextlib
import copy
import itertools
import os
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import cloudpickle  # type: ignore[import-untyped]

from ..errors import InputError
from ..own_code import describe_error
from .processes import pack
from .work import Answers, Lost, SharedWork, one_thread

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_TIMEOUT_S = 10
_JOBS_PER_WORKER = 4

_one_at_a_time = threading.Lock()  # policies and solvers hold state, and a Dask worker may have several threads
_unpacked: dict[str, SharedWork] = {}


def _run(token: str, parcel: "Parcel", job: bytes) -> object:
    with _one_at_a_time:
        if token not in _unpacked:
            if parcel.release() != parcel.clients_release:
                raise InputError(f"a worker has {parcel.release()}, and the client {parcel.clients_release}")
            _unpacked.clear()
            _unpacked[token] = cloudpickle.loads(parcel.packed)
        with one_thread():
            return _unpacked[token].run(cloudpickle.loads(job))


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


class Parcel:
    """The work with the user's modules inside it, and the function that names the code which it needs."""

    def __init__(self, work: SharedWork, release: Callable[[], str]) -> None:
        self.packed = _pack_with(_own_modules(), work)
        self.release = release
        self.clients_release = release()


def connect(address: str) -> "Client":
    """A client of the scheduler at this address."""
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError(f'cluster = {address!r} needs Dask: pip install "ehrelay[cluster]"') from None
    try:
        get_address_host_port(address)  # a Client that fails on its address takes 20 s to close
        return Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cluster = {address!r} cannot be reached ({describe_error(error)}): use a running scheduler's address"
        ) from None


def run_on_cluster(client: "Client", parcel: Parcel, jobs: Iterator[object]) -> Answers:
    """Do the jobs on the cluster, with a few in hand for each worker."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker, as_completed

    token = uuid.uuid4().hex
    # A task, not scattered data: the scheduler can then make it again when the worker that holds it is lost.
    held = client.submit(copy.copy, parcel, key=f"work-{token}")
    modules = _own_modules()
    running: dict[Future, object] = {}
    finished = as_completed(loop=client.loop)

    def top_up() -> None:
        room = _JOBS_PER_WORKER * (len(client.nthreads()) + 1) - len(running)
        for job in itertools.islice(jobs, max(room, 0)):
            future = client.submit(_run, token, held, _pack_with(modules, job), pure=False)
            running[future] = job
            finished.add(future)

    top_up()
    for future in finished:
        try:
            answer = future.result()
        except KilledWorker:
            answer = Lost("every worker that took this job died")
        except (CancelledError, OSError) as error:
            raise InputError(f"the cluster was lost ({describe_error(error)}): the same command goes on") from None
        except Exception as error:
            raise InputError(
                f"a worker cannot run the job ({describe_error(error)}): install the same code there"
            ) from None
        yield running.pop(future), answer
        top_up()
