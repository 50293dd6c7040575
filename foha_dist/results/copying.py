"""Copying what one results folder lacks from another. Fetching, merging and mirroring all use it.

Plans and shards (the files of trials) never change and are named by the hash of their content. So
two folders can be compared by their listings, and a file can be checked against its own name.
"""

import logging
from pathlib import PurePath

from foha_dist.errors import FohaError, InputError
from foha_dist.files import content_name
from foha_dist.plugins.bundle import Bundle
from foha_dist.results.bundles import file_name, require_inside
from foha_dist.results.folder import (
    Folder,
    Run,
    manifest_bytes,
    parse_manifest,
    refuse_other_files,
)
from foha_dist.results.layout import LISTING, MANIFEST, STORED_FILE
from foha_dist.results.ledger import load_tallies
from foha_dist.results.shards import shards_replaced_by
from foha_dist.results.stores import Store

log = logging.getLogger(__name__)


def _plans_and_shards(store: Store) -> dict[str, int | None]:
    """Return the size of each plan and shard by its name, but for those known to be damaged."""
    sizes = store.sizes("plans") | store.sizes("trials")
    return {
        name: size
        for name, size in sizes.items()
        if STORED_FILE.fullmatch(name) and name not in store.damaged
    }


def _read_if_intact(store: Store, name: str) -> bytes | None:
    """Return a file's content, or None if it is gone or damaged. The store remembers damage."""
    content = store.read(name)
    if content is not None and content_name(content) != PurePath(name).stem:
        store.damaged.add(name)
        return None
    return content


def sound_files(store: Store) -> list[str]:
    """Check every plan and shard, and list the intact ones.

    The others are added to `store.damaged`, so that a later copy into the store replaces them.
    """
    names = _plans_and_shards(store)
    return sorted(name for name in names if _read_if_intact(store, name) is not None)


def stored_runs(store: Store) -> list[Run]:
    """Return a store's runs or, if its manifest cannot be read, one run for each of its plans.

    A store that has neither, and holds somebody else's files, is refused.
    """
    manifest = store.read(MANIFEST)
    runs = None if manifest is None else parse_manifest(manifest, store)
    if runs is not None:
        return runs
    plans = [name for name in _plans_and_shards(store) if name.startswith("plans/")]
    if plans:
        log.warning("the manifest of %s is missing or damaged; the trials are unaffected", store)
        return [Run(plan=PurePath(name).stem) for name in plans]
    refuse_other_files(store, store.sizes())
    return []


def _join_runs(existing: list[Run], incoming: list[Run]) -> list[Run]:
    """Return the runs of both lists, each once, with the incoming ones last.

    Of two records of one run the incoming one is kept, unless only the other has seen the run end.
    """
    runs: dict[object, Run] = {}
    for run in [*existing, *incoming]:
        identity = (run.plan, run.started, run.submission)
        earlier = runs.pop(identity, None)  # so that the run moves to the end
        if earlier is not None and earlier.state != "running" and run.state == "running":
            runs[identity] = earlier
        else:
            runs[identity] = run
    return list(runs.values())


def _replaced_files(name: str, content: bytes) -> list[str]:
    """Return the names of the files that this one makes redundant. Only a merged shard has any."""
    if not name.startswith("trials/"):
        return []
    return [f"trials/{stem}.parquet" for stem in shards_replaced_by(content)]


def _copy_files(source: Store, target: Store) -> None:
    """Copy the plans and shards that `target` lacks, and delete the shards that those replace.

    A run that is still going merges its shards. So if a file cannot be had, its trials may be in a
    new one, and the source is listed again.
    """
    target_sizes = _plans_and_shards(target)
    seen = set()
    list_again = True
    while list_again:
        list_again = False
        for name, size in _plans_and_shards(source).items():
            if name in seen or target_sizes.get(name) == size:
                continue
            seen.add(name)
            content = _read_if_intact(source, name)
            if content is None:
                list_again = True
                if name in source.damaged:
                    log.warning("%s in %s is damaged and left out", name, source)
                continue
            target.write(name, content)
            target_sizes[name] = size
            for replaced in _replaced_files(name, content):
                if target_sizes.pop(replaced, None) is not None:
                    target.delete(replaced)


def _copy_bundle(source: Store, target: Store, listing_path: str) -> bool:
    """Copy one plugin's files and then their listing. Return False if any is damaged."""
    listing = _read_if_intact(source, listing_path)
    if listing is None:
        return False
    try:
        bundle = Bundle.from_listing(listing)
    except FohaError:
        return False
    for file in bundle.files:
        name = file_name(PurePath(listing_path).stem, file)
        if target.path:
            require_inside(target.path, name)
        content = source.read(name)
        if content is None or content_name(content) != file.hash:
            return False
        target.write(name, content)
    target.write(listing_path, listing)
    return True


def _copy_bundles(source: Store, target: Store) -> None:
    """Copy the plugins that `target` lacks. Tables need none of them, so damage only warns."""
    listings = set(filter(LISTING.fullmatch, source.sizes("plugins"))) - source.damaged
    if not listings:
        return
    for listing_path in sorted(listings - target.sizes("plugins").keys()):
        if not _copy_bundle(source, target, listing_path):
            source.damaged.add(listing_path)
            log.warning("the plugin of %s in %s is damaged and left out", listing_path, source)


def copy_missing(source: Store, target: Store) -> list[Run]:
    """Give `target` the files and runs that it lacks, and return the source's runs."""
    # The manifest is read first and written last, so it never claims more than the shards hold.
    source_runs = stored_runs(source)
    if not source_runs:
        return []
    target_runs = stored_runs(target)
    if not target_runs:
        target.write(MANIFEST, manifest_bytes([]))  # marks the folder as ours from the start
    _copy_files(source, target)
    runs = _join_runs(target_runs, source_runs)
    if runs != target_runs:
        target.write(MANIFEST, manifest_bytes(runs))
    _copy_bundles(source, target)  # last, since they may be large and are the least urgent
    return source_runs


def receive(source: Store, folder: Folder) -> list[Run]:
    """Copy into a folder whose lock is held, and return the source's runs."""
    target = Store(folder.path.absolute())
    sound_files(target)  # finds the damaged files, so that the copy replaces them
    runs = copy_missing(source, target)
    folder.reread()
    return runs


def make_current(folder: Folder, run: Run) -> None:
    """Put a run last in the manifest, so that it decides the tables, and drop redundant shards."""
    folder.runs = _join_runs(folder.runs, [run])
    folder.save()
    load_tallies(folder.trials, folder.plan(run).points, repair=True)  # called for the repair


def require_results(store: Store) -> None:
    """Refuse a store that holds no results."""
    if not stored_runs(store):
        raise InputError(f"{store} holds no results")
