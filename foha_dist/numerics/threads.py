"""The number of threads that linear algebra may use."""

from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401 - loads a second BLAS, which must be there to be limited
import threadpoolctl


@cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    """Find the BLAS libraries that are loaded, once for the process."""
    return threadpoolctl.ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread until the `with` block ends.

    That is faster beside other workers, and makes the order of sums repeatable.
    """
    return _thread_pools().limit(limits=1)
