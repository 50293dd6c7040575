import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from foha_dist.results.shards import read_shard, to_table, write_shard
from foha_dist.statistics.scores import SCORE
from foha_dist.trials.work import Block


@given(st.lists(st.tuples(st.integers(1, 6), st.integers(1, 4)), min_size=1), st.integers(0, 99))
def test_chosen_trials_come_back_as_written_without_their_padding(tmp_path, shapes, seed):
    rng = np.random.default_rng(seed)
    blocks, expected = [], []
    for number, (trials, sources) in enumerate(shapes):
        truth, estimates = rng.random((2, trials, sources))
        counts = rng.integers(0, sources + 1, trials)
        estimates[np.arange(sources) >= counts[:, None]] = np.nan
        rows = np.unique(rng.integers(0, trials, 2 * trials))
        blocks.append(
            (
                Block(
                    f"p{number}",
                    7,
                    truth,
                    estimates,
                    np.zeros(trials, SCORE),
                    np.ones(trials, np.float32),
                ),
                rows,
            )
        )
        expected += [
            (f"p{number}", 7 + row, estimates[row, : counts[row]].tolist(), truth[row].tolist())
            for row in rows
        ]
    stored = read_shard(write_shard(tmp_path, to_table(blocks))).to_pylist()
    assert [tuple(row.values())[:4] for row in stored] == expected
