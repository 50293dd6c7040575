"""Users' plugins, as a results folder keeps them. Nothing here ever runs one.

    plugins/NAME.json   the listing of a bundle (plugins/bundle.py), named by its content
    plugins/NAME/       its files, laid out as they were

A listing is written after its files, so a bundle that has one is whole. A folder may have come from
anyone, so every file is checked against the listing, and none is written outside the folder.

This module runs on heads that lack our dependencies, so it may import only the standard library.
"""

import contextlib
from pathlib import Path

from foha_dist.errors import FohaError
from foha_dist.files import content_name, write_atomically, write_pieces
from foha_dist.plugins.bundle import Bundle, File
from foha_dist.plugins.store import FileStore, read_pieces


def listing_name(bundle_name: str) -> str:
    """Return the path of a bundle's listing within a results folder."""
    return f"plugins/{bundle_name}.json"


def file_name(bundle_name: str, file: File) -> str:
    """Return the path of one of a bundle's files within a results folder."""
    return f"plugins/{bundle_name}/{file.path}"


def require_inside(folder: Path, name: str) -> None:
    """Refuse to write a file if a link would lead it out of the results folder."""
    if not (folder / name).parent.resolve().is_relative_to(folder.resolve()):
        raise FohaError(f"{folder / name} leads out of {folder}, so it is not written")


def stored_bundle(folder: Path, bundle_name: str) -> Bundle | None:
    """Read a bundle's listing, or return None if it is missing or damaged."""
    with contextlib.suppress(OSError, ValueError, FohaError):
        content = (folder / listing_name(bundle_name)).read_bytes()
        if content_name(content) == bundle_name:
            return Bundle.from_listing(content)
    return None


def keep_bundle(folder: Path, bundle: Bundle, store: FileStore) -> None:
    """Copy a bundle from a store into a results folder, or mend the copy that is there."""
    for file in bundle.files:
        name = file_name(bundle.name, file)
        require_inside(folder, name)
        if not file.is_at(folder / name):
            write_pieces(folder / name, read_pieces(store.path(file)), expected_name=file.hash)
    if stored_bundle(folder, bundle.name) is None:
        write_atomically(folder / listing_name(bundle.name), bundle.listing())
