"""Distributed Monte Carlo for direction-of-arrival estimation with sparse arrays.

The names here are the whole public API. Submodules are internal and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from foha_dist.api import (
    Checked,
    array,
    cancel,
    check,
    compare,
    fetch,
    jobs,
    logs,
    merge,
    plot,
    replay,
    report,
    resume,
    run,
    search,
    status,
    submit,
    watch,
)
from foha_dist.errors import FohaError, InputError
from foha_dist.version import __version__

if TYPE_CHECKING:
    from foha_dist.arrays.manifold import recover_waveforms, steering
    from foha_dist.arrays.merit import ArrayInfo
    from foha_dist.arrays.sensor_array import SensorArray
    from foha_dist.estimation.estimate import Estimate
    from foha_dist.pieces import coarray, peaks, simulate, virtual_signal
    from foha_dist.recordings.estimate import estimate
    from foha_dist.reporting.replay import Replay
    from foha_dist.reporting.results import Results
    from foha_dist.service.status import Submission

__all__ = [
    "ArrayInfo",
    "Checked",
    "Estimate",
    "FohaError",
    "InputError",
    "Replay",
    "Results",
    "SensorArray",
    "Submission",
    "__version__",
    "array",
    "cancel",
    "check",
    "coarray",
    "compare",
    "estimate",
    "fetch",
    "jobs",
    "logs",
    "merge",
    "peaks",
    "plot",
    "recover_waveforms",
    "replay",
    "report",
    "resume",
    "run",
    "search",
    "simulate",
    "status",
    "steering",
    "submit",
    "virtual_signal",
    "watch",
]

# Imported on first use, so that `foha --help` need not wait for NumPy, pandas or Ray.
_LAZY = {
    "ArrayInfo": "arrays.merit",
    "Estimate": "estimation.estimate",
    "Replay": "reporting.replay",
    "Results": "reporting.results",
    "SensorArray": "arrays.sensor_array",
    "Submission": "service.status",
    "estimate": "recordings.estimate",
    "recover_waveforms": "arrays.manifold",
    "steering": "arrays.manifold",
    **dict.fromkeys(["coarray", "peaks", "simulate", "virtual_signal"], "pieces"),
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
