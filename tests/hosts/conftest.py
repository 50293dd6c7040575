import pytest

from tests.hosts.lab import Lab


@pytest.fixture
def trials():
    """So many that a job cannot end until it is told to hurry."""
    return 3000


@pytest.fixture
def lab(tmp_path):
    made = Lab(tmp_path)
    yield made
    for log in sorted(tmp_path.glob("h*.log")):
        print(f"{log.name}:\n{log.read_text()}")
    made.close()
