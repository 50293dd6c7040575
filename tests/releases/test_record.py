"""Today's code against what each release computed. CONTRIBUTING.md says what to do on a failure."""

import json
from pathlib import Path

import pytest

from tests.releases.record import compare, differences

RECORDS = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")}

# In degrees. Without AVX or fused multiplication, most directions move by under 1e-5. Those of
# `interpolated-music` and of fits to sound, which stop at a tolerance of their own, move by 6e-4.
TOLERANCE = 1e-4
LOOSER = {"trials/many sources": 3e-3, "recordings/sound": 3e-3}

QUICK = ("interface", "trials/estimators", "trials/python plugin", "recordings/files")


def cases():
    for release, record in RECORDS.items():
        for name in record:
            marks = [] if name in QUICK else [pytest.mark.slow]
            if "octave" in name:
                marks = [pytest.mark.octave]
            yield pytest.param(release, name, marks=marks)


@pytest.mark.parametrize(("release", "name"), list(cases()))
def test_what_a_release_gave_is_still_given(release, name):
    assert not compare(name, RECORDS[release][name], LOOSER.get(name, TOLERANCE))


@pytest.mark.parametrize(
    "change",
    [
        {"point": "p124"},
        {"angles_deg": [10.0, 20.001]},
        {"angles_deg": [10.0]},
        {"angles_deg": None},
        {"warning": "about 3 sources are too few"},
    ],
)
def test_a_change_is_noticed(change):
    old = {"point": "p123", "angles_deg": [10.0, 20.0], "warning": "about 3 sources are too many"}
    assert not list(differences(old, old | {"new column": 1}, "", TOLERANCE))
    assert len(list(differences(old, old | change, "", TOLERANCE))) == 1
