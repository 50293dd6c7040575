"""The memory that a node may use."""

import pytest

from foha_dist.cluster.memory import memory_limit
from foha_dist.cluster.startup import environment


@pytest.mark.parametrize(
    "variables",
    [{"SLURM_MEM_PER_NODE": "600"}, {"SLURM_MEM_PER_CPU": "200", "SLURM_CPUS_ON_NODE": "3"}],
)
def test_a_node_keeps_to_the_memory_that_slurm_gave_it(variables):
    with environment({"SLURM_MEM_PER_NODE": None} | variables):
        assert memory_limit(None) == 600 * 2**20
