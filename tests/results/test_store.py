"""Resuming, and everything that must not cost a run its trials."""

import errno
import json
import os
from pathlib import Path

import pandas as pd
import pytest

import foha_dist
from foha_dist import FohaError, InputError
from foha_dist.plan.planner import make_plan
from foha_dist.results.folder import Folder
from foha_dist.results.ledger import Ledger
from foha_dist.trials.trial import run_segments
from foha_dist.trials.work import Segment, Simulation
from tests.support import SMALL, run_here, table_bytes


def computed(folder="out"):
    return json.loads(Path(folder, "manifest.json").read_text())["runs"][-1]["trials_computed"]


def shards(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder, "trials").iterdir()}


def test_running_again_computes_only_what_is_new():
    run_here()
    run_here()
    assert computed() == 0
    larger = {"trials": 20, "sweep": {"snr_db": [0, 10]}}
    run_here(**larger)
    assert computed() == 8 + 20
    assert table_bytes(run_here(out="fresh", **larger).folder) == table_bytes("out")
    assert table_bytes(run_here(trials=5).folder) == table_bytes(
        run_here(out="few", trials=5).folder
    )


def test_a_changed_scenario_neither_mixes_with_old_trials_nor_deletes_them():
    first, stored = table_bytes(run_here().folder), shards()
    assert table_bytes(run_here(snr_db=0).folder) == table_bytes(
        run_here(out="fresh", snr_db=0).folder
    )
    assert stored.items() < shards().items()
    assert table_bytes(run_here().folder) == first and computed() == 0


def test_a_row_does_not_change_when_other_points_join():
    alone = table_bytes(run_here().folder).splitlines()[1]
    others = {
        "arrays": ["ula", "foha-cna"],
        "estimators": ["ss-esprit", "ss-music"],
        "sweep": {"snr_db": [0, 10]},
    }
    assert table_bytes(run_here(out="joined", **others).folder).splitlines()[-1] == alone


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:100],
        lambda data: b"",
        lambda data: data[:300] + bytes([data[300] ^ 1]) + data[301:],
    ],
)
def test_a_damaged_shard_is_reported_set_aside_and_recomputed(damage, caplog):
    expected = table_bytes(run_here().folder)
    (shard,) = Path("out/trials").iterdir()
    damaged = damage(shard.read_bytes())
    shard.write_bytes(damaged)
    assert foha_dist.report("out", figures=False).status == "partial"
    assert table_bytes(run_here().folder) == expected and shard.name in caplog.text
    assert Path("out/damaged", shard.name).read_bytes() == damaged


def test_a_damaged_manifest_loses_nothing():
    expected = table_bytes(run_here().folder)
    Path("out/manifest.json").write_text('{"format": "foha')
    assert table_bytes(foha_dist.report("out", figures=False).folder) == expected
    assert table_bytes(run_here().folder) == expected and computed() == 0


def test_duplicates_are_dropped_and_small_shards_merged():
    (point,) = make_plan(SMALL | {"trials": 40}).points
    ledger = Ledger(Path("trials"), [point])
    for trial in range(39):
        segment = Segment(Simulation.of(point), {point.id: point.call}, range(trial, trial + 2))
        assert ledger.add(run_segments([segment]).blocks * 2)[point.id].done == trial + 2
        ledger.flush()
    assert sorted(pd.read_parquet("trials")["trial"]) == list(range(40)) and len(shards(".")) < 16


def test_a_folder_in_use_is_refused_but_can_be_reported_on():
    run_here()
    with Folder(Path("out")).locked():
        with pytest.raises(InputError, match="in use"):
            run_here()
        assert foha_dist.report("out", figures=False).status == "complete"


@pytest.mark.parametrize("name", ["results.csv", "manifest.json"])
def test_somebody_elses_folder_is_left_alone(name):
    Path("out").mkdir()
    Path("out", name).write_text("{}")
    with pytest.raises(InputError, match=f"other files such as {name}"):
        run_here()
    assert [(path.name, path.read_text()) for path in Path("out").iterdir()] == [(name, "{}")]


def test_a_newer_format_is_refused_by_name():
    run_here()
    manifest = Path("out/manifest.json")
    manifest.write_text(manifest.read_text().replace('"format_version": 1', '"format_version": 2'))
    for use in (run_here, lambda: foha_dist.report("out")):
        with pytest.raises(InputError, match="format version 2"):
            use()


@pytest.mark.parametrize("writes_before_full", range(8))
def test_a_full_disk_at_any_write_loses_nothing(writes_before_full, monkeypatch):
    run_here()
    stored = shards()
    room = iter(range(writes_before_full))
    sync = os.fsync

    def filling(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(descriptor)

    with monkeypatch.context() as patch, pytest.raises(FohaError, match="disk is full"):
        patch.setattr(os, "fsync", filling)
        run_here(trials=20)
    assert stored.items() <= shards().items() and not list(Path("out").rglob(".writing*"))
    assert table_bytes(run_here(trials=20).folder) == table_bytes(
        run_here(out="fresh", trials=20).folder
    )
