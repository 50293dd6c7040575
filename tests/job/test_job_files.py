"""Job files as people type them."""

import contextlib
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from foha_dist import InputError
from foha_dist.job.schema import JOB_KEYS
from foha_dist.plan.planner import make_plan
from foha_dist.results.folder import job_text
from tests.support import SMALL

CLEAN = """\
name: study
trials: 1000
arrays: [foha-cna]
sensors: 6
angles_deg: [-12, 8, 40]
snapshots: 2000
sweep:
  snr_db: [-6, -3, 0, 3]
"""
RICH = """\
seed: 3
trials: 5
precision: 0.1
max_time: 1h30m
arrays: [{name: foha, generator: [0, 1, 3, 4], label: 'a: b'}, {name: my, positions: [0, 1, 4]}]
estimators: [ss-music, cumulant-fit]
sensors: 7
sources: 2
span_deg: [-40, 40]
snr_db: 1e-5
snapshots: 100
coupling: {magnitude: 0.2, band: 3}
experiments:
  - {name: '1e3', sweep: {coupling: [none, paper], span_deg: [[-5, 5], [-9, 9]]}}
  - name: b
    separation_deg: 2
    sweep: {sources: '2:3', coupling_known: [yes, no]}
"""


def plan_of(content, *overrides):
    Path("job.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return make_plan("job.yaml", overrides)


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


SAME = {
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "windows-1252": ("# within \u00b140\u00b0\n" + CLEAN).encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tab indent": edited("  snr", "\tsnr"),
    "pasted spaces": CLEAN.replace(" ", "\u00a0"),
    "pasted minus": CLEAN.replace("[-", "[\u2212"),
    "pasted fence": f"```yaml\n{CLEAN}```\n",
    "matlab comment": "% a comment\n" + CLEAN,
    "matlab semicolon": edited("40]", "40];"),
    "exponent": edited("2000", "2e3"),
    "whole float": edited("1000", "1000.0"),
    "leading zeros": edited("8, 40", "08, 040"),
    "units": edited("8, 40", "8\u00b0, 40 deg"),
    "spaces in a list": edited("-12, 8, 40", "-12 8 40"),
    "unsorted angles": edited("-12, 8, 40", "40, -12, 8"),
    "range": edited("[-6, -3, 0, 3]", "-6:3:3"),
    "bracketed range": edited("[-6, -3, 0, 3]", "[-6:3:3]"),
    "range that stops short": edited("[-6, -3, 0, 3]", "-6:3:4"),
    "mapping range": edited("[-6, -3, 0, 3]", "{start: -6, stop: 3, step: 3}"),
    "spaced range": edited("[-6, -3, 0, 3]", "-6 : 3 : 3  # dB"),
    "spaced range in brackets": edited("[-6, -3, 0, 3]", "[-6: 3: 0, 3]"),
    "linspace": edited("[-6, -3, 0, 3]", "linspace(-6, 3, 4)"),
    "paper spelling, one for a list": edited("[foha-cna]", "FOHA(CNA)"),
    "letter case": edited("snr_db", "SNR_dB") + "Signal: BPSK\nestimators: SS_MUSIC\n",
    "no for none": CLEAN + "coupling: no\n",
    "matching count": CLEAN + "sources: 3\n",
}
REFUSED = {
    "duplicate key": (CLEAN + "trials: 5\n", 9, "`trials` is given twice, on lines 2 and 9"),
    "misspelt key": (edited("snapshots", "snapshot"), 6, "did you mean `snapshots`"),
    "misspelt sweep key": (edited("snr_db", "snr"), 8, "did you mean `snr_db`"),
    "angle from the axis": (edited("40", "120"), 5, "from broadside, -90 to 90"),
    "backward range": (
        edited("[-6, -3, 0, 3]", "3:3:-6"),
        8,
        "is empty; the order is start:step:stop",
    ),
    "python range": (edited("[-6, -3, 0, 3]", "0:10:2"), 8, "the order is start:step:stop"),
    "repeated sensor": (
        edited("foha-cna", "{positions: [0, 2, 2, 5]}"),
        3,
        "position 2 is repeated",
    ),
    "count mismatch": (CLEAN + "sources: 4\n", 9, "`sources` is 4 but 3 angles"),
    "two placements": (CLEAN + "span_deg: [-5, 5]\n", 5, "keep one"),
    "huge sweep": (edited("[-6, -3, 0, 3]", "0:1e-9:1"), 8, "1,000,000,001 points; the limit is"),
    "decimal comma": (CLEAN + "spacing: 0,5\n", 9, "comma"),
    "decimal commas in a list": (edited("-6, -3, 0, 3", "0,5, 1,5"), 8, "decimal commas"),
    "thousands": (edited("2000", "2,000"), 6, "ambiguous"),
    "thousands with a point": (edited("2000", "2.000"), 6, "ambiguous"),
    "nan": (edited("-6,", ".nan,"), 8, "not a finite number"),
    "fraction of a trial": (edited("1000", "2.5"), 2, "not a whole number"),
    "tag": (edited("study", "!!python/object/apply:os.mkdir [made]"), 1, "tags"),
    "ambiguous array": (CLEAN + "spacing: 0.7\n", 9, "ambiguous"),
    "missing key": (edited("snapshots: 2000\n", ""), 1, "`snapshots` is missing"),
    "bad yaml": (edited("40]", "40"), 6, "not valid YAML"),
    "empty": ("", 1, "empty"),
}


@pytest.mark.parametrize("kind", SAME)
def test_each_way_of_typing_gives_the_same_points(kind):
    assert plan_of(SAME[kind]).points == plan_of(CLEAN).points


@pytest.mark.parametrize("kind", REFUSED)
def test_each_mistake_exits_2_with_file_line_and_cause(kind, foha):
    text, line, cause = REFUSED[kind]
    Path("job.yaml").write_text(text)
    status, _, err = foha("run", "job.yaml")
    assert status == 2 and any(
        f"job.yaml:{line}:" in each and cause in each for each in err.splitlines()
    )
    assert [path.name for path in Path().iterdir()] == ["job.yaml"]


def test_a_guessed_code_page_is_said_where_it_could_change_a_name(caplog):
    plan_of(SAME["windows-1252"])
    assert not caplog.text
    assert plan_of(edited("study", "\u00e9tude").encode("cp1252")).name == "\u00e9tude"
    assert "Windows-1252" in caplog.text


def test_all_errors_come_at_once():
    with pytest.raises(InputError) as raised:
        plan_of(edited("1000", "many").replace("foha-cna", "fhoa") + "signal: fm\nsources: 4\n")
    assert [line.split(":")[1] for line in str(raised.value).splitlines()] == ["2", "3", "9", "10"]


def test_ranges_step_in_exact_decimals():
    points = plan_of(CLEAN, "sweep.snr_db=0:0.1:0.3").points
    assert [point.scene.snr_db for point in points] == [0, 0.1, 0.2, 0.3]


def test_set_reads_values_as_files_do():
    typed = [
        "Trials=1e3",
        "angles_deg=[\u221212 08 040]",
        "arrays=FOHA(CNA)",
        "sweep.snr_db=-6:3:3",
    ]
    assert plan_of(CLEAN, *typed).points == plan_of(CLEAN).points
    assert [point.scene.snr_db for point in plan_of(CLEAN, "snr_db=7").points] == [7]
    with pytest.raises(InputError, match=r"--set spacing.*comma"):
        plan_of(CLEAN, "spacing=0,5")


def test_the_resolved_job_gives_the_same_plan():
    plan = plan_of(RICH)
    assert len(plan.points) == 32 and plan_of(job_text(plan)) == plan


BOMB = "a: &a [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"{new}: &{new} [{', '.join([f'*{old}'] * 9)}]\n"
    for old, new in zip("abcdefghi", "bcdefghij", strict=True)
)
OVER_LIMIT = [
    "#" * 2_000_000,
    "a: " + "[" * 100_000 + "]" * 100_000,
    BOMB,
    CLEAN + "  snapshots: 2:5000\n  jitter_deg: 0:0.01:9\n  spacing: 0.1:0.001:0.5\n",
    edited("sensors: 6", "sensors: 1e9"),
    edited("2000", "1e12"),
    edited("1000", "1e12"),
    edited("foha-cna", "{positions: [0, 1, 1e15]}"),
    edited("foha-cna", "{positions: '0:1e9'}"),
    edited("[-12, 8, 40]", "-80:1e-12:80"),
]


@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced memory limit")
def test_inputs_past_a_limit_are_refused_within_1_gb():
    for number, text in enumerate(OVER_LIMIT):
        Path(f"{number}.yaml").write_text(text)
    script = f"""
import os, resource
os.environ["OPENBLAS_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
import foha_dist
for number in range({len(OVER_LIMIT)}):
    try:
        foha_dist.run(f"{{number}}.yaml", workers=0)
    except foha_dist.InputError as error:
        print("limit" in str(error))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["True"] * len(OVER_LIMIT), done.stderr


@pytest.mark.slow
def test_the_limits_leave_room_for_real_use():
    assert make_plan(SMALL | {"sensors": 64, "snapshots": 10**7}).points[0].runnable
    assert (
        len(make_plan(SMALL | {"sweep": {"snr_db": "1:100", "snapshots": "1001:2000"}}).points)
        == 100_000
    )


PIECES = [
    *"[]{}:,-&*!|>'\"#%\n\t 019.e",
    "\u2212",
    "\0",
    ": ",
    "\n  ",
    "- ",
    "<<",
    "null",
    "1e400",
    "sweep",
    "name",
    "&a ",
    "*a",
]
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-3, 70)
    | st.floats()
    | st.sampled_from(["", "1:3", "paper", "ula", "foha", "x"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from([*JOB_KEYS, "positions", "sizes", "generator", "start", "band"]),
            inner,
            max_size=3,
        )
    ),
    max_leaves=6,
)


@settings(max_examples=500)
@given(
    st.lists(
        st.tuples(st.integers(0, len(RICH)), st.integers(0, 6), st.sampled_from(["", *PIECES])),
        min_size=1,
        max_size=3,
    )
)
def test_any_edit_of_the_text_validates_or_gives_our_error(edits):
    text = RICH
    for start, length, piece in edits:
        text = text[:start] + piece + text[start + length :]
    with contextlib.suppress(InputError):
        assert plan_of(text).points


@settings(max_examples=500)
@given(
    st.lists(st.integers(0, 99), min_size=1, max_size=4), VALUES, st.sampled_from([None, *JOB_KEYS])
)
def test_any_change_of_a_value_validates_or_gives_our_error(route, value, new_key):
    job = node = yaml.safe_load(RICH)
    for step in route:
        parent, key = (
            node,
            list(node)[step % len(node)] if isinstance(node, dict) else step % len(node),
        )
        if not isinstance(node := parent[key], dict | list):
            break
    parent[new_key if new_key and isinstance(parent, dict) else key] = value
    with contextlib.suppress(InputError):
        assert make_plan(job).points
