"""Trials on disk: immutable Parquet files, each named by the hash of its content."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from foha_dist.errors import FohaError
from foha_dist.results.files import content_name, sync_folder, write_atomically, writing
from foha_dist.statistics.scores import SCORE
from foha_dist.trials.work import Block

SCORE_COLUMNS = list(SCORE.names or ())
SCHEMA = pa.schema(
    [
        ("point", pa.string()),
        ("trial", pa.int64()),
        ("estimates_deg", pa.list_(pa.float64())),
        ("truth_deg", pa.list_(pa.float64())),
        *((name, pa.from_numpy_dtype(SCORE[name])) for name in SCORE_COLUMNS),
        ("seconds", pa.float32()),  # which shards of release 0.1 lack
    ]
)
_REPLACES = b"replaces"

log = logging.getLogger(__name__)


def _lists(matrices: list[np.ndarray]) -> pa.Array:
    """Make each row a list, without the NaNs that pad it."""
    rows, widths = np.array([matrix.shape for matrix in matrices]).T
    offsets = np.append(0, np.repeat(widths, rows).cumsum())
    values = np.concatenate([matrix.ravel() for matrix in matrices])
    if len(padding := np.flatnonzero(np.isnan(values))):
        offsets, values = offsets - padding.searchsorted(offsets), np.delete(values, padding)
    return pa.ListArray.from_arrays(offsets.astype(np.int32), values)


def _chosen(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return matrix if len(rows) == len(matrix) else matrix[rows]


def to_table(blocks: Sequence[tuple[Block, np.ndarray]]) -> pa.Table:
    """Join the chosen rows of each block."""
    scores = np.concatenate([_chosen(block.scores, rows) for block, rows in blocks])
    owners = np.repeat(np.arange(len(blocks)), [len(rows) for _, rows in blocks])
    columns = [
        pa.array([block.point for block, _ in blocks]).take(owners),
        np.concatenate([block.start + rows for block, rows in blocks]),
        _lists([_chosen(block.estimates, rows) for block, rows in blocks]),
        _lists([_chosen(block.truth, rows) for block, rows in blocks]),
        *(np.ascontiguousarray(scores[name]) for name in SCORE_COLUMNS),
        np.concatenate([_chosen(block.seconds, rows) for block, rows in blocks]),
    ]
    return pa.table(columns, schema=SCHEMA)


def by_point(table: pa.Table) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each point id in a table, with the numbers of its rows."""
    points = table["point"].combine_chunks().dictionary_encode()
    owners = points.indices.to_numpy()
    groups = np.split(np.argsort(owners, kind="stable"), np.bincount(owners).cumsum()[:-1])
    return zip(points.dictionary.to_pylist(), groups, strict=True)


def merged(parts: Mapping[Path, pa.Table]) -> pa.Table:
    """Join shards into one that lists them, and all that they replaced, for copies to drop."""
    names = [name for path, part in parts.items() for name in (path.stem, *_replaced(part.schema))]
    return pa.concat_tables(parts.values()).replace_schema_metadata({_REPLACES: " ".join(names)})


def _replaced(schema: pa.Schema) -> list[str]:
    return (schema.metadata or {}).get(_REPLACES, b"").decode().split()


def replaced_by(content: bytes) -> list[str]:
    """Return the names of the shards whose trials are all in this one."""
    return _replaced(pq.read_schema(pa.BufferReader(content)))


def write_shard(folder: Path, table: pa.Table) -> Path:
    """Store a table durably, and return its path."""
    sink = pa.BufferOutputStream()
    # Dictionaries of angles take long to build, and save little that Snappy does not.
    pq.write_table(
        table, sink, compression="snappy", use_dictionary=["point"], write_statistics=False
    )
    content = memoryview(sink.getvalue())
    path = folder / f"{content_name(content)}.parquet"
    write_atomically(path, content)
    sync_folder(folder)
    return path


def read_shard(path: Path, columns: list[str] | None = None) -> pa.Table | None:
    """Return a shard's table, or None if its content does not match its name."""
    content = path.read_bytes()
    if content_name(content) != path.stem:
        return None
    return pq.ParquetFile(pa.BufferReader(content)).read(columns, use_threads=False)


def _set_aside(path: Path) -> Path:
    target = path.parent.with_name("damaged") / path.name
    with writing(target):
        target.parent.mkdir(exist_ok=True)
        while target.exists():
            target = target.with_name(f"{target.name}~")
        return path.rename(target)


def read_shards(
    folder: Path, columns: list[str] | None = None, *, repair: bool = False
) -> Iterator[tuple[Path, pa.Table]]:
    """Yield every sound shard, largest first. With `repair`, set the damaged ones aside.

    A run that is still going merges shards, so the folder is listed until it holds nothing new.
    """
    seen: set[Path] = set()
    vanished = True
    while vanished:
        vanished, sizes = False, {}
        for path in set(folder.glob("[!.]*.parquet")) - seen:
            seen.add(path)
            try:
                sizes[path] = path.stat().st_size
            except FileNotFoundError:
                vanished = True
        for path in sorted(sizes, key=lambda each: (-sizes[each], each)):
            try:
                table = read_shard(path, columns)
            except FileNotFoundError:
                vanished = True
                continue
            except OSError as error:
                raise FohaError(f"cannot read {path}: {error.strerror}") from error
            if table is not None:
                yield path, table
                del table  # before the next is read
            elif repair:
                log.warning(
                    "%s is damaged; it is now %s, and its trials will be recomputed",
                    path,
                    _set_aside(path),
                )
            else:
                log.warning("%s is damaged and left out; run the job again to recompute it", path)


def stored_trials(folder: Path, points: list[str]) -> pd.DataFrame:
    """Read the trials of these point ids, in order, without the times that vary from run to run."""
    wanted, names = pa.array(points, pa.string()), SCHEMA.names[:-1]
    parts = [
        table.filter(pc.is_in(table["point"], wanted)) for _, table in read_shards(folder, names)
    ]
    trials = (pa.concat_tables(parts) if parts else SCHEMA.empty_table().select(names)).to_pandas()
    keys = ["point", "trial"]
    return trials.drop_duplicates(keys).sort_values(keys, ignore_index=True)
