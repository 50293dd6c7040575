"""A mirror on a real S3 server, used from three machines."""

import json
import subprocess
from pathlib import Path

import pytest

from tests.hosts.lab import TOOLS, disk, on
from tests.support import table_bytes, wait_until

pytestmark = pytest.mark.hosts
URI, KEY, SECRET = "s3://lab/a sweep", "key-4c1d9e", "secret-7b3f0a"
SERVER = "h9"


@pytest.fixture
def trials():
    return 1500


@pytest.fixture
def serve(lab, monkeypatch):
    settings = {"ENDPOINT_URL": f"http://{SERVER}:9000", "REGION": "us-east-1"}
    settings |= {"ACCESS_KEY_ID": KEY, "SECRET_ACCESS_KEY": SECRET, "EC2_METADATA_DISABLED": "true"}
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.delenv("AWS_CA_BUNDLE", raising=False)

    def start():
        lab.power_on(SERVER)
        (disk(SERVER) / "s3/lab").mkdir(parents=True, exist_ok=True)
        words = ["serve", "s3", "/mnt/s3", "--addr", ":9000", "--auth-key", f"{KEY},{SECRET}"]
        lab.nodes[SERVER] = subprocess.Popen(on(SERVER, "rclone", *words))
        wait_until(lambda: b":9000" in subprocess.check_output(on(SERVER, "ss", "-ltn")))

    start()
    return start


def foha_on(lab, name, *words):
    with open(f"{name}.log", "w") as log:
        lab.nodes[name] = subprocess.Popen(on(name, TOOLS / "foha", *words), stdout=log, stderr=log)
    return lab.nodes[name]


def run_words(trouble, trials):
    job = [trouble.job, "--plugin", trouble.plugin, "--set", f"trials={trials}"]
    return ["run", *job, "--mirror", URI, "--out", "/mnt/out", "--workers", 0, "--no-figures"]


def test_a_run_outlasts_its_server_another_machine_tops_up_and_a_third_reads(lab, serve, trouble):
    for name in ("h1", "h2", "h3"):
        lab.power_on(name)
    trouble.order("dawdle")
    first = foha_on(lab, "h1", *run_words(trouble, 1000))
    wait_until(lambda: any(disk(SERVER).glob("s3/lab/*/trials/*")))
    lab.power_off(SERVER)
    lab.await_log("h1", "the mirror is down")
    shards = set(disk("h1").glob("out/trials/*"))
    wait_until(lambda: set(disk("h1").glob("out/trials/*.parquet")) - shards)
    serve()
    lab.await_log("h1", "the mirror has caught up")
    trouble.hurry()
    assert first.wait(200) == 0

    assert foha_on(lab, "h2", *run_words(trouble, 1500)).wait(200) == 0
    runs = json.loads((disk("h2") / "out/manifest.json").read_text())["runs"]
    assert [run["trials_computed"] for run in runs] == [4 * 1000, 4 * 500]
    assert foha_on(lab, "h3", "fetch", URI, "--out", "/mnt/out", "--no-figures").wait(200) == 0
    assert table_bytes(disk("h3") / "out") == trouble.undisturbed

    lab.power_off(SERVER)
    assert foha_on(lab, "h2", *run_words(trouble, 1510)).wait(300) == 1
    assert "error: the last copy to the mirror failed" in lab.log("h2")
    assert table_bytes(disk("h2") / "out").count(b",complete,") == 4
    files = [*Path().glob("h*.log"), *disk(SERVER).rglob("*"), *disk("h2").glob("out/**/*")]
    text = b"".join(path.read_bytes() for path in files if path.is_file())
    assert SECRET.encode() not in text and KEY.encode() not in text
