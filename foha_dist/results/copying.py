"""Copying what one results folder lacks from another: the whole of fetch, merge and mirror.

Plans and shards never change and are named by their content, so a name says all.
"""

import logging
from pathlib import PurePath

from foha_dist.errors import InputError
from foha_dist.results.files import content_name
from foha_dist.results.folder import (
    Folder,
    Run,
    manifest_text,
    parse_manifest,
    refuse_foreign,
)
from foha_dist.results.layout import MANIFEST, STORED_FILE
from foha_dist.results.ledger import load_tallies
from foha_dist.results.shards import replaced_by
from foha_dist.results.stores import Store

log = logging.getLogger(__name__)


def _stored(store: Store) -> dict[str, int | None]:
    names = store.names("plans") | store.names("trials")
    return {
        name: size
        for name, size in names.items()
        if STORED_FILE.fullmatch(name) and name not in store.damaged
    }


def _read_sound(store: Store, name: str) -> bytes | None:
    content = store.read(name)
    if content is not None and content_name(content) != PurePath(name).stem:
        store.damaged.add(name)
        return None
    return content


def sound_files(store: Store) -> list[str]:
    """Check every plan and shard, and list the good ones. Copying will replace the others."""
    return sorted(name for name in _stored(store) if _read_sound(store, name) is not None)


def stored_runs(store: Store) -> list[Run]:
    """Return a store's runs. One that holds somebody else's files is refused."""
    if (runs := parse_manifest(store.read(MANIFEST) or b"", store)) is not None:
        return runs
    if plans := [name for name in _stored(store) if name.startswith("plans/")]:
        log.warning("the manifest of %s is missing or damaged; the trials are unaffected", store)
        return [Run(plan=PurePath(name).stem) for name in plans]
    refuse_foreign(store, store.names())
    return []


def _united(own: list[Run], given: list[Run]) -> list[Run]:
    """Join two histories, the given one last. Of two records of a run, the later one stands."""
    runs: dict[object, Run] = {}
    for run in [*own, *given]:
        known = runs.pop(key := (run.plan, run.started, run.submission), run)
        runs[key] = known if run.state == "running" != known.state else run
    return list(runs.values())


def _copy_files(source: Store, target: Store) -> None:
    held, seen, vanished = _stored(target), set(), True
    while vanished:  # a run that is still going merges its shards under our hands
        vanished = False
        for name, size in _stored(source).items():
            if name in seen or held.get(name) == size:
                continue
            seen.add(name)
            if (content := _read_sound(source, name)) is None:
                vanished = True
                if name in source.damaged:
                    log.warning("%s in %s is damaged and left out", name, source)
                continue
            target.write(name, content)
            held[name] = size
            for old in replaced_by(content) if name.startswith("trials/") else ():
                if held.pop(f"trials/{old}.parquet", None) is not None:
                    target.delete(f"trials/{old}.parquet")


def copy_missing(source: Store, target: Store) -> list[Run]:
    """Give `target` the plans, trials and runs that it lacks, and return the source's runs."""
    # Read first and written last, so that a manifest never claims more than the shards hold.
    if not (given := stored_runs(source)):
        return []
    if not (own := stored_runs(target)):
        target.write(MANIFEST, manifest_text([]))  # marks the folder as ours from the start
    _copy_files(source, target)
    if (runs := _united(own, given)) != own:
        target.write(MANIFEST, manifest_text(runs))
    return given


def receive(source: Store, folder: Folder) -> list[Run]:
    """Copy into a folder whose lock is held, and return the source's runs."""
    target = Store(folder.path.absolute())
    sound_files(target)
    runs = copy_missing(source, target)
    folder.reread()
    return runs


def make_current(folder: Folder, run: Run) -> None:
    """Have a run decide the folder's tables, and drop shards that others now cover."""
    folder.runs = _united(folder.runs, [run])
    folder.save()
    load_tallies(folder.trials, folder.plan(run).points, repair=True)


def require_results(store: Store) -> None:
    """Refuse a store that holds no results."""
    if not stored_runs(store):
        raise InputError(f"{store} holds no results")
