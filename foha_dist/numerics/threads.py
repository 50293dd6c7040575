"""The number of threads that linear algebra may use."""

from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401 - loads a second BLAS, which must be there to be limited
import threadpoolctl


@cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread, for speed beside other workers and for repeatable sums."""
    return _thread_pools().limit(limits=1)
