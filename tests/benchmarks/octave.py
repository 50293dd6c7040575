"""What it costs to reach Octave: a trial of an estimator that does nothing, there and in Python.

Run from the repository: python -m tests.benchmarks.octave
"""

import tempfile
from pathlib import Path

from tests.support import run_here

JOB = {"arrays": "foha-cna", "sensors": 11, "sources": 22, "span_deg": [-85, 85], "snr_db": 2}
JOB |= {"estimators": ["there", "here"], "trials": 300, "sweep": {"snapshots": [200, 8000]}}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        files = Path(scratch, "there.m"), Path(scratch, "here.py")
        files[0].write_text("function a = there(X, p, s, D)\n  a = real(X(1, 1:D));\nend\n")
        files[1].write_text("ESTIMATORS = {'here': lambda x, array, d: x[0, :d].real}")
        timings = run_here(JOB, Path(scratch, "out"), files).timings
        for row in timings.itertuples():
            print(f"{row.estimator}, 11 x {row.snapshots}: {1000 * row.seconds:.2f} ms a trial")
