import sys

import pytest
from hypothesis import HealthCheck, settings

from foha_dist.cli.main import main
from foha_dist.numerics.threads import one_thread

pytest_plugins = ["tests.trouble"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and any(map(item.get_closest_marker, ["hosts", "octave", "slow", "torch"])):
        report.outcome = "failed"  # these run only when asked for, so a skip hides a fault
    return report


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with one_thread():
        yield


@pytest.fixture(autouse=True)
def _every_figure_is_drawn(caplog):
    """A report only warns of a figure that fails, which no test should let pass."""
    yield
    messages = [record.getMessage() for record in caplog.get_records("call")]
    assert not [each for each in messages if "was not drawn" in each]


@pytest.fixture
def foha(monkeypatch, capsys):
    """Run the command in this process; return its exit status, stdout and stderr."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["foha", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code or 0, *capsys.readouterr()

    return run
