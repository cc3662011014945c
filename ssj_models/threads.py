"""Keep BLAS to one thread.

NumPy and SciPy each bring a pool of threads, and on matrices of our size the two slow each other down several times.
One thread also makes results the same to the last bit whatever the number of cores.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def one_thread(needed: bool = True) -> Iterator[None]:
    with _controller().limit(limits=1, user_api="blas") if needed else contextlib.nullcontext():
        yield
