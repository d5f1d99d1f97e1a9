"""What workers are given, and what comes back."""

import contextlib
import sys
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple, Protocol

from threadpoolctl import threadpool_limits

Answers = Generator[tuple[Any, Any], None, None]  # each job, with what `SharedWork.run` made of it or with `Lost`


class SharedWork(Protocol):
    """All that jobs have in common. Each worker gets it once.

    Attributes:
        announces: whether the first worker should tell the user when it compiles.
        libraries: those whose versions can change an answer, and must be the same on every worker.
    """

    announces: bool
    libraries: tuple[str, ...]

    def run(self, job: Any) -> object:
        """Do a job. The answer is not None, and tells of any failure. An `InputError` ends the whole run."""


class Lost(NamedTuple):
    """The answer to a job whose worker died."""

    error: str


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Workers must not fight over cores, and sums must be taken in the same order in all of them."""
    import scipy.linalg  # noqa: F401  # only a BLAS that is loaded can be limited

    with contextlib.ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        stack.enter_context(threadpool_limits(1))
        yield
