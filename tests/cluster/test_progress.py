"""The line by which a submitted job reports its progress."""

from foha_dist.cluster.progress import Progress, latest_progress


def test_the_last_progress_line_of_a_log_is_read_back():
    lines = [Progress(0, 9).log_line(), "a notice", Progress(4, 9, 2, 61).log_line(), "done"]
    assert latest_progress("\n".join(lines)) == Progress(4, 9, 2, 61)


def test_a_stalled_line_says_what_it_waits_for():
    stalled = Progress(4, 9, 0, None, "cores: the cluster has none")
    assert latest_progress(stalled.log_line()) == stalled
