"""Merging, mirroring and fetching, between folders on a disk."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import foha_dist
from foha_dist import FohaError, InputError
from foha_dist.results import ledger, mirror
from tests.support import ROOT, SMALL, run_here, table_bytes


def mirrored(out, where="mirror", **changes):
    return foha_dist.run(SMALL | changes, out=out, workers=0, figures=False, mirror=where)


def computed(folder):
    return json.loads(Path(folder, "manifest.json").read_text())["runs"][-1]["trials_computed"]


def test_merging_the_parts_of_a_sweep_gives_the_whole_sweeps_table(foha):
    run_here(out="a", sweep={"snr_db": [0, 5]})
    run_here(out="b", sweep={"snr_db": [5, 10]})
    assert foha("merge", "a", "b", "a", "--out", "both")[0] == 0
    assert table_bytes("both") == table_bytes(run_here(sweep={"snr_db": [0, 5, 10]}).folder)
    assert len(foha_dist.report("both", figures=False).trials()) == 36


@settings(max_examples=8)
@given(st.lists(st.integers(1, 15), min_size=1, max_size=3))
def test_trials_given_twice_count_once(tmp_path_factory, counts):
    base = tmp_path_factory.mktemp("merge")
    folders = [run_here(out=base / str(n), trials=each).folder for n, each in enumerate(counts)]
    foha_dist.merge(folders, out=base / "all", figures=False)
    assert table_bytes(base / "all") == table_bytes(folders[counts.index(max(counts))])


def test_different_seeds_stay_apart():
    parts = [run_here(out=f"seed{seed}", seed=seed) for seed in (1, 2)]
    table = foha_dist.merge([each.folder for each in parts], out="out", figures=False).results
    assert list(table["experiment"]) == ["small", "small (2)"]
    assert list(table["rmse_deg"]) == [each.results["rmse_deg"][0] for each in parts]


def test_a_released_folder_merges_and_is_left_as_it_was():
    stored = ROOT / "tests/results/format-1"
    before = {path: path.read_bytes() for path in stored.rglob("*") if path.is_file()}
    foha_dist.merge([stored], out="out", figures=False)
    old = pd.read_csv(stored / "results.csv")
    pd.testing.assert_frame_equal(pd.read_csv("out/results.csv")[old.columns], old)
    assert before == {path: path.read_bytes() for path in stored.rglob("*") if path.is_file()}


def test_what_is_no_results_folder_is_refused_before_anything_is_written(foha):
    run_here(out="a")
    Path("notes").mkdir()
    Path("notes/thesis.tex").write_text("mine")
    for words in (["a", "absent", "--out", "new"], ["a", "--out", "notes"]):
        assert foha("merge", *words)[0] == 2
    with pytest.raises(InputError, match="other files"):
        mirrored("b", "notes")
    assert not Path("new").exists() and [p.name for p in Path("notes").iterdir()] == ["thesis.tex"]


def test_a_run_starts_from_its_mirror_and_a_fetch_reads_it(foha):
    mirrored("first")
    mirrored("second", trials=20)
    assert computed("second") == 8
    assert foha("fetch", "mirror", "--out", "third", "--no-figures")[0] == 0
    assert table_bytes("third") == table_bytes("mirror") == table_bytes(run_here(trials=20).folder)


def test_a_damaged_shard_in_the_mirror_is_not_believed(caplog):
    mirrored("first")
    for shard in Path("mirror/trials").iterdir():
        shard.write_bytes(shard.read_bytes()[::-1])
    mirrored("second")
    assert "damaged" in caplog.text and table_bytes("second") == table_bytes("first")
    assert foha_dist.fetch("mirror", out="third", figures=False).status == "complete"


def test_a_mirror_drops_the_shards_that_a_run_has_merged(monkeypatch):
    monkeypatch.setattr(ledger, "FLUSH_SECONDS", 0)
    monkeypatch.setattr(ledger, "_MERGE_COUNT", 2)
    monkeypatch.setattr(mirror, "PERIOD_SECONDS", 0.01)
    mirrored("out", trials=1500)
    assert len(pd.read_parquet("mirror/trials")) == 1500


def test_a_mirror_that_is_down_warns_and_fails_only_the_last_copy(monkeypatch, caplog):
    monkeypatch.setattr(mirror, "RETRY_PAUSES_SECONDS", ())
    Path("disk").write_text("not mounted")
    with pytest.raises(FohaError, match="last copy to the mirror failed"):
        mirrored("out", "disk/mirror")
    assert b",complete," in table_bytes("out")
    Path("disk").unlink()
    mirrored("out", "disk/mirror")
    shutil.rmtree("out")
    assert foha_dist.fetch("disk/mirror", out="out", figures=False).status == "complete"


@pytest.mark.parametrize(
    "uri",
    [
        "s3://key:hunter2@bucket/folder",
        "s3://key:hunter2/x@bucket/folder",
        "s3://bucket/folder?secret_key=hunter2",
        "gs://bucket?endpoint_override=me:hunter2@host",
        "ftp://me:hunter2@host/folder",
    ],
)
def test_a_uri_with_a_credential_is_refused_and_not_repeated(uri, foha):
    Path("job.yaml").write_text(str(SMALL))
    for words in (
        ["run", "job.yaml", "--mirror", uri],
        ["submit", "job.yaml", "--mirror", uri, "--address", "127.0.0.1:1"],
        ["fetch", uri, "--out", "out"],
    ):
        status, out, err = foha(*words)
        assert status == 2 and "hunter2" not in out + err
    assert [path.name for path in Path().iterdir()] == ["job.yaml"]
