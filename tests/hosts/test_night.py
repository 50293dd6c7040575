"""A head and two workers with no shared disk. After `submit`, no command touches the job."""

import time

import pytest

import foha_dist
from tests.hosts.lab import HEAD, URL, WORKERS, host, status
from tests.support import SMALL, table_bytes, wait_until

pytestmark = pytest.mark.hosts


def submit(trouble):
    trouble.order("dawdle")
    job_id = foha_dist.submit(trouble.job, plugin=trouble.plugin, address=URL)
    trouble.job.unlink()
    trouble.plugin.unlink()
    return job_id


def await_work(trouble, job_id, names=WORKERS):
    """Wait until these workers compute, and the job counts new trials. Return its count."""
    marks = [trouble.orders / f"seen-{name}" for name in names]
    for mark in marks:
        mark.unlink(missing_ok=True)
    wait_until(lambda: all(mark.exists() for mark in marks), 240)

    def count():
        time.sleep(0.5)
        return (job := status(job_id)) and job.state == "running" and job.trials_done

    before = wait_until(count)
    return wait_until(lambda: (now := count()) and now > before and now)


def finish(trouble, job_id):
    assert not status(job_id).ended
    trouble.hurry()
    foha_dist.watch(job_id, address=URL, out="out", figures=False)
    assert status(job_id).state == "complete" and table_bytes("out") == trouble.undisturbed


def test_two_jobs_take_turns_without_starting_workers_again(lab, tmp_path):
    lab.open()
    (plugin := tmp_path / "p.py").write_text(
        "import os, pathlib, time\ndef f(x, array, sources):\n    time.sleep(0.1)\n"
        f"    pathlib.Path({str(tmp_path)!r}, f'pid-{{os.uname()[1]}}-{{os.getpid()}}').touch()\n"
        "    return []\nESTIMATORS = {'f': f}"
    )
    job = SMALL | {"estimators": "f", "trials": 300}
    ids = [foha_dist.submit(job | {"name": name}, plugin=plugin, address=URL) for name in "ab"]
    wait_until(lambda: all(status(each).ended for each in ids), 400)
    assert 2 < len(list(tmp_path.glob("pid-h[23]-*"))) <= 4


def test_the_head_loses_power_twice(lab, trouble):
    lab.open()
    ended = foha_dist.submit(SMALL | {"name": "short"}, address=URL)
    cancelled = foha_dist.submit(SMALL | {"name": "endless", "trials": 10**7}, address=URL)
    foha_dist.cancel(cancelled, address=URL)
    wait_until(lambda: status(ended).ended)
    job_id = submit(trouble)
    for _ in range(2):
        await_work(trouble, job_id)
        lab.power_off(HEAD)
        time.sleep(3)
        lab.boot(HEAD)
        wait_until(lambda: status(job_id))
    await_work(trouble, job_id)
    finish(trouble, job_id)
    assert [(job.id, job.state) for job in foha_dist.jobs(address=URL)] == [
        (ended, "complete"),
        (cancelled, "cancelled"),
        (job_id, "complete"),
    ]
    assert "done=12 total=12" in foha_dist.logs(ended, address=URL)
    assert foha_dist.logs(job_id, address=URL).count("starting again") == 2
    assert foha_dist.fetch(ended, address=URL, out="short", figures=False).status == "complete"


def test_a_workers_cable_is_out_for_two_minutes(lab, trouble):
    lab.open()
    job_id = submit(trouble)
    await_work(trouble, job_id)
    host("cut", WORKERS[0])
    time.sleep(120)
    await_work(trouble, job_id, WORKERS[1:])
    assert status(job_id).cores == 1
    host("mend", WORKERS[0])
    await_work(trouble, job_id)
    finish(trouble, job_id)


def test_a_worker_loses_power(lab, trouble):
    lab.open()
    job_id = submit(trouble)
    await_work(trouble, job_id)
    lab.power_off(WORKERS[0])
    await_work(trouble, job_id, WORKERS[1:])
    lab.boot(WORKERS[0])
    await_work(trouble, job_id)
    finish(trouble, job_id)


def test_workers_start_before_the_head(lab, trouble):
    lab.boot(*WORKERS)
    for name in WORKERS:
        lab.await_log(name, "waiting for the head")
    lab.boot(HEAD)
    lab.await_log(HEAD, "The head is up")
    job_id = submit(trouble)
    await_work(trouble, job_id)
    finish(trouble, job_id)


def test_a_worker_lost_as_the_first_tasks_start_does_not_hold_up_the_other(
    lab, trouble, monkeypatch
):
    # Ray is told not to give the lost node up, so only our own handling can move the job on.
    monkeypatch.setenv("RAY_health_check_initial_delay_ms", "3600000")
    lab.open()
    job_id = submit(trouble)
    host("cut", WORKERS[0])
    await_work(trouble, job_id, WORKERS[1:])
    assert status(job_id).cores == 2
    finish(trouble, job_id)
