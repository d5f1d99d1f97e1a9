"""The work as it is sent to a worker, with what lets the worker run the caller's very code, or refuse."""

import pickle
import platform
import warnings
from collections.abc import Callable, Iterable
from importlib import metadata
from typing import Any, NamedTuple

import cloudpickle  # type: ignore[import-untyped]

from ..errors import InputError
from ..fingerprint import PACKAGES, source_digest
from ..libraries import installed_version
from ..own_code import describe_error
from .own_modules import adopt_contents, own_contents
from .work import SharedWork


def pack(work: object) -> bytes:
    """To be sent to workers, with any lambda and any code of the user's script."""
    try:
        return cloudpickle.dumps(work)
    except Exception as error:
        raise InputError(
            f"a policy, link or utility cannot be sent to workers ({describe_error(error)}): use jobs = 1"
        ) from error


def _installation(libraries: Iterable[str]) -> dict[str, str]:
    ehrelay = f"{metadata.version('ehrelay')} with the code {source_digest(*PACKAGES)[:12]}"
    python = ".".join(platform.python_version_tuple()[:2])
    return {"Python": python, "ehrelay": ehrelay} | {name: installed_version(name) for name in libraries}


class Reply(NamedTuple):
    """What a worker sends back for a job: the answer, or why the whole run is refused; and the job's warnings."""

    answer: object
    refusal: str
    warned: list[str]

    def receive(self) -> object:
        """In the caller: give the warnings, and return the answer or raise the refusal."""
        for text in self.warned:
            warnings.warn(text, stacklevel=2)
        if self.refusal:
            raise InputError(self.refusal)
        return self.answer


class Parcel:
    """The packed work, the contents of the user's modules, and the versions of ehrelay and of the work's libraries."""

    def __init__(self, work: SharedWork, pack_work: Callable[[object], bytes] = pack) -> None:
        self.announces = work.announces
        self._packed, self._libraries = pack_work(work), work.libraries
        self._installation, self._contents = _installation(work.libraries), own_contents()
        self._work: SharedWork | None = None
        self._refusal = ""

    def _unpack(self, packed: bytes) -> Any:
        try:
            value = pickle.loads(packed)
            adopt_contents(self._contents)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"a worker cannot load your code ({describe_error(error)}): install it there, or use jobs = 1"
            ) from None
        return value

    def open(self) -> None:
        """In a worker: unpack the work. If this worker cannot run the caller's code, every job will be refused."""
        try:
            for name, theirs in _installation(self._libraries).items():
                if theirs != (ours := self._installation[name]):
                    raise InputError(
                        f"{name} is {theirs} on a worker, and {ours} in this process: "
                        "install the same everywhere, and start all processes again after a change"
                    )
            self._work = self._unpack(self._packed)
        except InputError as error:
            self._refusal = str(error)

    def run(self, packed_job: bytes) -> Reply:
        """In a worker that has opened the parcel: do a job."""
        answer = None
        with warnings.catch_warnings(record=True) as caught:
            try:
                if self._work is not None and not self._refusal:
                    answer = self._work.run(self._unpack(packed_job))
            except InputError as error:
                self._refusal = str(error)
        return Reply(answer, self._refusal, [str(each.message) for each in caught])
