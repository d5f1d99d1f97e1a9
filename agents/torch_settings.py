"""The global settings under which every agent learns, whatever the caller has set."""

import contextlib
from collections.abc import Iterator

import torch
from threadpoolctl import threadpool_limits

from ..support.workers.work import one_thread


@contextlib.contextmanager
def torch_settings(threads: int = 1) -> Iterator[None]:
    """Single precision, gradients, and so many threads of torch and BLAS. The caller's settings come back."""
    with one_thread(), threadpool_limits(threads), torch.inference_mode(False), contextlib.ExitStack() as restore:
        restore.callback(torch.set_default_dtype, torch.get_default_dtype())
        torch.set_default_dtype(torch.float32)
        torch.set_num_threads(threads)
        yield
