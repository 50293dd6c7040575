"""Adding another copy of a results folder to this one."""

import logging
from pathlib import Path

from foha_dist.results.files import content_name, write_atomically
from foha_dist.results.folder import Folder, Run
from foha_dist.results.ledger import load_tallies

log = logging.getLogger(__name__)


def held_files(folder: Folder) -> set[str]:
    """List the plans and shards that are here and sound."""
    paths = [*folder.path.glob("plans/*.json"), *folder.trials.glob("*.parquet")]
    return {
        f"{path.parent.name}/{path.name}"
        for path in paths
        if content_name(path.read_bytes()) == path.stem
    }


def receive_file(folder: Folder, name: str, content: bytes) -> None:
    """Store a plan or a shard, unless it was damaged where it came from."""
    if content_name(content) != Path(name).stem:
        log.warning("%s is damaged on the head; submit the job again to recompute it", name)
        return
    if not (folder.path / "manifest.json").exists():
        folder.save()
    write_atomically(folder.path / name, content)


def receive_runs(folder: Folder, runs: list[Run], submission: str) -> None:
    """Record the other copy's runs, and make current the last one of the submission's plan."""
    plan = next((run.plan for run in runs if run.submission == submission), runs[-1].plan)
    current = [run for run in runs if run.plan == plan][-1]
    merged = {(run.plan, run.started, run.submission): run for run in [*folder.runs, *runs]}
    folder.runs = [*(run for run in merged.values() if run is not current), current]
    folder.save()
    # This drops shards fetched earlier that the other copy has merged since.
    load_tallies(folder.trials, folder.plan(current).points, repair=True)
