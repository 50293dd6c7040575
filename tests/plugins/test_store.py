import tempfile
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from foha_dist import FohaError
from foha_dist.plugins import store
from foha_dist.plugins.store import FileStore, Parcels


@given(st.lists(st.binary(max_size=40), max_size=6), st.integers(1, 30), st.data())
def test_parcels_carry_what_is_missing_and_each_is_fetched_once(contents, parcel_bytes, data):
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(store, "PARCEL_BYTES", parcel_bytes),
    ):
        here, there = FileStore(Path(folder, "here")), FileStore(Path(folder, "there"))
        files = [here.add_content(content, "name") for content in contents]
        for content in contents:
            if data.draw(st.booleans()):
                there.add_content(content, "name")
        parcels, fetched = Parcels(files), []
        needed = parcels.holding(there.missing(files))

        def fetch(number):
            fetched.append(number)
            return parcels.pack(number, here.path)

        there.receive(parcels, fetch)
        assert [there.path(file).read_bytes() for file in files] == contents
        assert fetched == needed


def test_damage_is_noticed_in_the_store_and_on_the_way():
    kept = FileStore(Path("kept"))
    file = kept.add_content(b"weights", "w")
    kept.path(file).write_bytes(b"weighty")
    assert kept.missing([file]) == [file]
    with pytest.raises(FohaError, match="changed as it was copied"):
        kept.receive(Parcels([file]), lambda _: b"weightz")
