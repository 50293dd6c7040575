"""Saying which toolbox a function that Octave does not have comes from, and what can be done."""

import re

_MANUAL = "see `Toolboxes` in docs/plugins.md"
# A pattern for the functions' names, and the advice.
_TOOLBOXES = {
    r"cvx\w*": f"CVX, which does not run in Octave; {_MANUAL}",
    r"sdpvar|sdpsettings|solvesdp|optimize": "YALMIP; put it beside the plugin, with a solver",
    r"sedumi|sqlp|sdpt3|mosekopt": "a solver that must be built for Octave, on every worker",
    r"phased|musicdoa|rootmusicdoa|espritdoa|steervec|sensorsig|spsmooth|aictest|mdltest": (
        f"MATLAB's Phased Array System Toolbox, which Octave lacks; {_MANUAL}"
    ),
    r"predict|classify|trainNetwork|dlarray|dlnetwork|importONNXNetwork": (
        f"MATLAB's Deep Learning Toolbox, which Octave lacks; {_MANUAL}"
    ),
    r"fmincon|quadprog|linprog|lsqnonlin|lsqlin|lsqcurvefit|optimoptions|coneprog": (
        "MATLAB's Optimization Toolbox; Octave has `sqp`, `qp`, `glpk` and its `optim` package"
    ),
    r"normrnd|unifrnd|mvnrnd|chi2inv|norminv|kmeans|randsample|nanmean|pdist2?|gamrnd": (
        "MATLAB's Statistics Toolbox; install Octave's `statistics` package, and `pkg load` it"
    ),
    r"xcorr|hann|kaiser|chebwin|hilbert|butter|fir1|pmusic|rootmusic|levinson|corrmtx|pwelch": (
        "MATLAB's Signal Processing Toolbox; try Octave's `signal` package, and `pkg load` it"
    ),
    r"gpuArray|gather|parpool|gcp": "MATLAB's Parallel Computing Toolbox, which Octave lacks",
    r"syms?|vpa": "MATLAB's Symbolic Math Toolbox; try Octave's `symbolic` package",
}


def explain_undefined(name: str) -> str | None:
    """Return a sentence on a function that is undefined, if it is of a well-known toolbox."""
    for pattern, toolbox in _TOOLBOXES.items():
        if re.fullmatch(pattern, name):
            return f"`{name}` is part of {toolbox}"
    return None
