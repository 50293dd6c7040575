"""One small recording, the ways that programs write it as text, and how tests read it back."""

from pathlib import Path

import numpy as np
import pandas as pd

from foha_dist.recordings.formats.opening import open_file
from foha_dist.recordings.layout import arrange
from tests import textbook

X = textbook.simulate(range(3), [25], 20, 60, np.random.default_rng(1), "qpsk").round(3) / 4
PAIRS = np.ascontiguousarray(X.T).view(float)


def read(name, sensors=3, iq=None, **keys):
    stored = open_file(Path(name), sensors=sensors, **keys)
    recording = arrange(stored, 3, iq=iq)
    return np.hstack([recording.read(0, 7), recording.read(7, recording.length)])


def lines(rows, delimiter, cell):
    return "\n".join(delimiter.join(map(cell, row)) for row in rows) + "\n"


def matlab(z):
    return f"{z.real:.5f}{z.imag:+.5f}i"


TEXTS = {
    "matlab": lines(X.T, ",", matlab),
    "rows": lines(X, "\t", matlab),
    "display": lines(
        X.T, "   ", lambda z: f"{z.real:.5f} {'+-'[int(z.imag < 0)]} {abs(z.imag):.5f}i"
    ),
    "numpy": "# a comment\n" + lines(X.T, " ", lambda z: f" ({z.real:.8e}{z.imag:+.8e}j)"),
    "c++": lines(X.T, ",", lambda z: f"({z.real},{z.imag})"),
    "pandas": pd.DataFrame(X.T).to_csv(),
    "german": "Messung 7\r\n\r\na;b;c\r\n"
    + lines(X.T, ";", matlab).replace(".", ",").replace("\n", ";\r\n"),
    "pairs": lines(PAIRS, ",", str),
    "q first": "time,Q0,I0,Q1,I1,Q2,I2\n"
    + lines(np.column_stack([np.arange(60) / 8, PAIRS[:, [1, 0, 3, 2, 5, 4]]]), ",", str),
    "halves": "ch1_re ch2_re ch3_re ch1_im ch2_im ch3_im\n"
    + lines(np.vstack([X.real, X.imag]).T, " ", str),
    "stamped": "".join(
        f'"12:00:{n:02}",{line}\n' for n, line in enumerate(lines(X.T, ",", matlab).split())
    ),
}
