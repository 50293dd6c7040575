"""Ray's Jobs API, with time limits and one-line errors."""

import contextlib
import json
import logging
import os
import shlex
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests

from foha_dist.cluster.startup import ONE_THREAD, copy_package, environment, quiet_ray
from foha_dist.errors import FohaError, InputError, one_line
from foha_dist.service import head

_TIMEOUTS = 10, 120  # seconds to connect, and to wait for an answer
_STOP_SECONDS = 120  # Ray would allow a cancelled job only 3 s to save


class Unreachable(FohaError):
    """The head did not answer. Its jobs may well be running."""


def _url(address: str) -> str:
    url = address.strip() if "://" in address else f"http://{address.strip()}"
    with contextlib.suppress(ValueError):
        if (
            (parts := urlsplit(url)).scheme in ("http", "https")
            and parts.hostname
            and parts.port != 0
        ):
            return url
    raise InputError(
        f"--address {address}: give the URL of the head's dashboard, as http://HOST:8265"
    )


@contextlib.contextmanager
def jobs_client(address: str) -> Iterator[Any]:
    """Yield a JobSubmissionClient, and explain what goes wrong while it is used."""
    url = _url(address)
    # Ray lets these two override the address that it is given.
    with quiet_ray({"RAY_ADDRESS": None, "RAY_API_SERVER_ADDRESS": None}, loopback=False):
        from ray.exceptions import AuthenticationError
        from ray.job_submission import JobSubmissionClient

        class Client(JobSubmissionClient):
            def _do_request(self, method: str, endpoint: str, **options: Any) -> Any:
                timeout = _TIMEOUTS[0] if endpoint == "/api/version" else _TIMEOUTS
                return super()._do_request(method, endpoint, **{"timeout": timeout, **options})

        for name in ("ray.dashboard.modules.dashboard_sdk", "ray._private.runtime_env.packaging"):
            logging.getLogger(name).setLevel(logging.ERROR)
        try:
            try:
                client = Client(url)
            except (RuntimeError, KeyError, requests.HTTPError, requests.JSONDecodeError):
                raise FohaError(f"{url} is not a Ray dashboard, whose usual port is 8265") from None
            yield client
        except AuthenticationError:
            raise FohaError(
                f"{url} refused the token; set RAY_AUTH_TOKEN to the cluster's"
            ) from None
        except requests.exceptions.InvalidHeader:  # its message would show the token
            raise FohaError("the token holds characters that a token cannot") from None
        except (ConnectionError, requests.RequestException):
            raise Unreachable(
                f"no Ray head answers at {url}; check the URL and any tunnel"
            ) from None
        except RuntimeError as error:
            text = one_line(error).replace(os.environ.get("RAY_AUTH_TOKEN") or "\0", "<token>")
            raise FohaError(f"{url} failed: {text}") from None


def start_on_head(
    client: Any,
    job_id: str,
    request: dict[str, Any],
    python: str,
    metadata: dict[str, str],
    job: str = "",
) -> None:
    """Submit the head's program with this package, so that the client's code is what runs."""
    with (
        tempfile.TemporaryDirectory() as folder,
        environment({"RAY_RUNTIME_ENV_IGNORE_GITIGNORE": "1"}),
    ):
        working = Path(folder, "request")
        working.mkdir()
        (working / head.REQUEST).write_text(json.dumps(request), encoding="utf-8")
        (working / head.JOB).write_text(job, encoding="utf-8")
        variables = {
            **ONE_THREAD,
            "RAY_JOB_STOP_WAIT_TIME_S": str(_STOP_SECONDS),
            "PYTHONUTF8": "1",
        }
        client.submit_job(
            entrypoint=f"exec {shlex.quote(python)} -m {head.__name__}",
            submission_id=job_id,
            metadata=metadata,
            runtime_env={
                "working_dir": str(working),
                "py_modules": [copy_package(Path(folder))],
                "env_vars": variables,
            },
        )


def wait_for_end(client: Any, job_id: str, seconds: float = 5 * _STOP_SECONDS) -> Any:
    """Return a job's details once it has ended."""
    deadline = time.monotonic() + seconds
    while not (details := client.get_job_info(job_id)).status.is_terminal():
        if time.monotonic() > deadline:
            raise FohaError(
                f"{job_id} has not ended after {seconds:.0f} s; is the head overloaded?"
            )
        time.sleep(0.3)
    return details


def failure_of(details: Any, log: str) -> str:
    """Say in one line why a job failed."""
    if own := [
        line.removeprefix("error: ") for line in log.splitlines() if line.startswith("error: ")
    ]:
        return own[-1]
    if details.driver_exit_code in (126, 127):
        return "the head cannot start that Python; name its interpreter with --python"
    lines = (details.message or "").strip().splitlines()
    return lines[-1].strip() if lines else "Ray gave no reason"
