"""Trials on disk, in shards: Parquet files that never change, named by the hash of their content.

A shard has one row for each trial, and may mix the trials of many points. It is intact if its
content matches its name, and damaged otherwise. A trial may be in two shards, since small shards
are merged into a new one before they are deleted.
"""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from foha_dist.errors import FohaError
from foha_dist.files import content_name, sync_folder, write_atomically, writing
from foha_dist.statistics.scores import SCORE
from foha_dist.trials.work import EXTRAS, RAISED, WARNED, Block

SCORE_COLUMNS = list(SCORE.names or ())
SCHEMA = pa.schema(
    [
        ("point", pa.string()),
        ("trial", pa.int64()),
        ("estimates_deg", pa.list_(pa.float64())),
        ("truth_deg", pa.list_(pa.float64())),
        *((name, pa.from_numpy_dtype(SCORE[name])) for name in SCORE_COLUMNS),
        ("seconds", pa.float32()),  # which shards of the first release lack
    ]
)
_REPORTED_TYPES = {WARNED: pa.bool_(), RAISED: pa.string()}  # extras are numbers
_REPLACES = b"replaces"
"""The key in a merged shard's metadata that lists the shards whose trials it holds."""

log = logging.getLogger(__name__)


def _list_column(matrices: list[np.ndarray]) -> pa.Array:
    """Return a column with one list for each row of each matrix, without the NaNs that pad it.

    Arrow holds such a column as flat values and offsets: list n is values[offsets[n]:offsets[n+1]].
    """
    heights, widths = np.array([matrix.shape for matrix in matrices]).T
    offsets = np.append(0, np.repeat(widths, heights).cumsum())
    values = np.concatenate([matrix.ravel() for matrix in matrices])
    padding = np.flatnonzero(np.isnan(values))
    if len(padding):
        offsets = offsets - padding.searchsorted(offsets)  # less the number of NaNs before each
        values = np.delete(values, padding)
    return pa.ListArray.from_arrays(offsets.astype(np.int32), values)


def _take_rows(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return `matrix[rows]` for rising, distinct `rows`, with no copy if that is all of them."""
    return matrix if len(rows) == len(matrix) else matrix[rows]


def _reported_column(name: str, blocks: Sequence[tuple[Block, np.ndarray]]) -> pa.Array:
    """Return one column of what plugins reported, which is null for the trials that did not."""
    kind = _REPORTED_TYPES.get(name, pa.float64())
    pieces = [
        pa.array(block.reported[name], kind).take(rows)
        if name in block.reported
        else pa.nulls(len(rows), kind)
        for block, rows in blocks
    ]
    return pa.concat_arrays(pieces)


def reported_columns(table: pa.Table) -> list[str]:
    """Return the names of those columns. A shard has only those for which it has a value."""
    return [n for n in table.column_names if n in _REPORTED_TYPES or n.startswith(EXTRAS)]


def _concatenate(tables: Iterable[pa.Table]) -> pa.Table:
    return pa.concat_tables(tables, promote_options="default")  # their columns may differ


def to_table(blocks: Sequence[tuple[Block, np.ndarray]]) -> pa.Table:
    """Join blocks of trials into a table. Each comes with the indices of its rows to keep."""
    scores = np.concatenate([_take_rows(block.scores, rows) for block, rows in blocks])
    block_of_row = np.repeat(np.arange(len(blocks)), [len(rows) for _, rows in blocks])
    columns = [
        pa.array([block.point for block, _ in blocks]).take(block_of_row),
        np.concatenate([block.start + rows for block, rows in blocks]),
        _list_column([_take_rows(block.estimates, rows) for block, rows in blocks]),
        _list_column([_take_rows(block.truth, rows) for block, rows in blocks]),
        *(np.ascontiguousarray(scores[name]) for name in SCORE_COLUMNS),
        np.concatenate([_take_rows(block.seconds, rows) for block, rows in blocks]),
    ]
    table = pa.table(columns, schema=SCHEMA)
    for name in dict.fromkeys(name for block, _ in blocks for name in block.reported):
        table = table.append_column(name, _reported_column(name, blocks))
    return table


def rows_by_point(table: pa.Table) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each point id in a table, with the indices of its rows."""
    points = table["point"].combine_chunks().dictionary_encode()
    point_of_row = points.indices.to_numpy()
    group_ends = np.bincount(point_of_row).cumsum()
    groups = np.split(np.argsort(point_of_row, kind="stable"), group_ends[:-1])
    return zip(points.dictionary.to_pylist(), groups, strict=True)


def merge_shards(parts: Mapping[Path, pa.Table]) -> pa.Table:
    """Join shards into one table, whose metadata lists them and all that they had replaced.

    That list lets a copy of the folder drop those shards too.
    """
    names = []
    for path, part in parts.items():
        names += [path.stem, *_replaced_names(part.schema)]
    return _concatenate(parts.values()).replace_schema_metadata({_REPLACES: " ".join(names)})


def _replaced_names(schema: pa.Schema) -> list[str]:
    if not schema.metadata:
        return []
    return schema.metadata.get(_REPLACES, b"").decode().split()


def shards_replaced_by(content: bytes) -> list[str]:
    """Return the names of the shards whose trials are all in the shard that has this content."""
    return _replaced_names(pq.read_schema(pa.BufferReader(content)))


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
    """Move a shard to the folder damaged/, under a name that is free, and return its new path."""
    target = path.parent.with_name("damaged") / path.name
    with writing(target):
        target.parent.mkdir(exist_ok=True)
        while target.exists():
            target = target.with_name(f"{target.name}~")
        return path.rename(target)


def _report_damage(path: Path, *, repair: bool) -> None:
    """Warn of a damaged shard. With `repair`, also set it aside."""
    if repair:
        new_path = _set_aside(path)
        log.warning(
            "%s is damaged; it is now %s, and its trials will be recomputed", path, new_path
        )
    else:
        log.warning("%s is damaged and left out; run the job again to recompute it", path)


def read_shards(
    folder: Path, columns: list[str] | None = None, *, repair: bool = False
) -> Iterator[tuple[Path, pa.Table]]:
    """Yield every intact shard, largest first. With `repair`, set the damaged ones aside.

    A run that is still going merges shards. So if one vanishes, its trials are in a new shard, and
    the folder is listed again.
    """
    seen: set[Path] = set()
    list_again = True
    while list_again:
        list_again = False
        sizes = {}
        for path in set(folder.glob("[!.]*.parquet")) - seen:
            seen.add(path)
            try:
                sizes[path] = path.stat().st_size
            except FileNotFoundError:
                list_again = True
        for path in sorted(sizes, key=lambda each: (-sizes[each], each)):
            try:
                table = read_shard(path, columns)
            except FileNotFoundError:
                list_again = True
                continue
            except OSError as error:
                raise FohaError(f"cannot read {path}: {error.strerror}") from error
            if table is None:
                _report_damage(path, repair=repair)
            else:
                yield path, table
                del table  # frees its memory before the next is read


def stored_trials(folder: Path, points: list[str]) -> pd.DataFrame:
    """Return one row for each stored trial of these point ids, sorted by point and trial.

    The column `seconds` is left out, since it varies from run to run.
    """
    wanted = pa.array(points, pa.string())
    columns = [name for name in SCHEMA.names if name != "seconds"]
    parts = [SCHEMA.empty_table().select(columns)]
    for _, table in read_shards(folder):
        own = table.filter(pc.is_in(table["point"], wanted))
        reported = [name for name in reported_columns(own) if own[name].null_count < len(own)]
        parts.append(own.select([*columns, *reported]))
    trials = _concatenate(parts)
    trials = trials.select([*columns, *sorted(reported_columns(trials))])
    keys = ["point", "trial"]
    return trials.to_pandas().drop_duplicates(keys).sort_values(keys, ignore_index=True)
