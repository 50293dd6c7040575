"""A cluster of several nodes, all on this machine."""

import tempfile
from pathlib import Path

import pytest

from foha_dist.cluster.startup import environment, private_home, private_settings, quiet_ray
from tests.support import table_bytes


@pytest.fixture(scope="module")
def cluster():
    with private_home() as home, quiet_ray(private_settings(home), loopback=True):
        from ray.cluster_utils import Cluster

        head = {
            "num_cpus": 0,
            "include_dashboard": False,
            "object_store_memory": 80 << 20,
        }
        made = Cluster(initialize_head=True, head_node_args=head)
        try:
            yield made
        finally:
            made.shutdown()


def add_node(cluster, name, **variables):
    with environment({"NODE_NAME": name, **variables}):
        return cluster.add_node(num_cpus=1, object_store_memory=80 << 20)


@pytest.mark.slow
def test_a_node_joins_an_empty_cluster_is_removed_and_another_joins(cluster, trouble):
    nodes = []

    def manage(progress):
        if not nodes and (trouble.orders / "waiting").exists():
            nodes.append(add_node(cluster, "first"))
        trouble.order("waiting")  # the first report comes before the run has joined
        if progress.done and len(nodes) == 1:
            cluster.remove_node(nodes[0], allow_graceful=False)
            nodes.append(add_node(cluster, "second"))
            trouble.hurry()

    trouble.order("dawdle")
    assert trouble.run(manage, address=cluster.address).exit_status == 0
    cluster.remove_node(nodes[1])
    assert table_bytes("out") == trouble.undisturbed
    assert (trouble.orders / "seen-first").exists() and (trouble.orders / "seen-second").exists()


@pytest.mark.slow
def test_a_run_that_has_joined_holds_no_copy_of_the_code_to_leave_behind(cluster, trouble):
    def copies():
        folders = tempfile.gettempdir(), "/tmp"
        patterns = "tmp*/foha_dist", "foha-*/foha_dist"
        return {path for at in folders for each in patterns for path in Path(at).glob(each)}

    before, seen, node = copies(), [], add_node(cluster, "only")
    outcome = trouble.run(lambda _: seen.append(copies() - before), address=cluster.address)
    cluster.remove_node(node)
    assert outcome.exit_status == 0 and len(seen) > 1 and not any(seen)


@pytest.mark.slow
def test_a_task_killed_for_memory_is_not_retried_for_ever(cluster, trouble):
    trouble.job.write_text(
        trouble.job.read_text()
        .replace("400", "1")
        .replace("- ss-music\n", "")
        .replace("  - 0\n", "")
    )
    trouble.order("dawdle")
    add_node(
        cluster, "starved", RAY_memory_usage_threshold="0.0001", RAY_memory_monitor_refresh_ms="50"
    )
    outcome = trouble.run(address=cluster.address)
    assert outcome.exit_status == 1 and "memory" in outcome.results.results["reason"][0]
