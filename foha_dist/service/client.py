"""Ray's Jobs API over plain HTTP, with time limits, retries and one-line errors.

The client needs no Ray of its own, so its version need not match the cluster's.
"""

import contextlib
import hashlib
import io
import ipaddress
import os
import re
import socket
import time
import zipfile
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlsplit

import requests

from foha_dist.errors import FohaError, InputError
from foha_dist.service.tokens import find_token

RETRY_PAUSES = (0.5, 1.0, 2.0, 4.0, 8.0)
_TIMEOUTS = 10, 120  # seconds to connect, and to wait for an answer
_GATEWAY_FAULTS = (502, 503, 504)

Details = dict[str, Any]
"""What Ray knows of one job."""


class Unreachable(FohaError):
    """The head did not answer. Its jobs may well be running."""


class HeadFailed(FohaError):
    """The head answered with an error, as it does while it starts or stops."""


def _url(address: str) -> str:
    url = address.strip() if "://" in address else f"http://{address.strip()}"
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url.rstrip("/")
    raise InputError(
        f"--address {_shown(address)}: give the URL of the head's dashboard, as http://HOST:8265"
    )


def _shown(url: str) -> str:
    return re.sub(r"[^/]*@", "", url)


def is_local(host: str) -> bool:
    """Whether a host is this machine or on a private network, where no proxy has any business."""
    with contextlib.suppress(ValueError):
        return not ipaddress.ip_address(host).is_global
    if "." not in host or host.rstrip(".").endswith((".localhost", ".local")):
        return True
    try:
        found = socket.getaddrinfo(host, None)
    except (OSError, UnicodeError):
        return False
    return any(not ipaddress.ip_address(each[4][0]).is_global for each in found)


def has_ended(details: Details) -> bool:
    """Whether Ray's job is over."""
    return details["status"] not in ("PENDING", "RUNNING")


class Head:
    """A Ray head, reached at its dashboard."""

    def __init__(self, address: str) -> None:
        self._url, self._session = _url(address), requests.Session()
        self._token = find_token()
        self._session.headers["Connection"] = "close"  # a kept one would hang after a power cut
        if is_local(urlsplit(self._url).hostname or ""):
            self._session.trust_env = False
            bundles = map(os.environ.get, ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"))
            self._session.verify = next(filter(None, bundles), True)
        with contextlib.suppress(HeadFailed, ValueError, TypeError):
            if "ray_version" in self._request("GET", "version", timeout=_TIMEOUTS[0]).json():
                return
        raise FohaError(f"{self} is not a Ray dashboard, whose usual port is 8265")

    def __str__(self) -> str:
        return _shown(self._url)

    def _send(self, method: str, path: str, **options: Any) -> requests.Response:
        options.setdefault("timeout", _TIMEOUTS)
        url = f"{self._url}/api/{path}"
        try:
            headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
            reply = self._session.request(method, url, headers=headers, **options)
            if reply.status_code == 401 and self._token and path == "version":
                # A head that has authentication off refuses any token.
                reply = self._session.request(method, url, **options)
                self._token = None if reply.ok else self._token
        except requests.RequestException:
            raise Unreachable(
                f"no Ray head answers at {self}; check the URL and any tunnel"
            ) from None
        return reply

    def _request(self, method: str, path: str, **options: Any) -> requests.Response:
        """Return a reply that is a success or a 404."""
        for pause in (*RETRY_PAUSES, None):
            if (reply := self._send(method, path, **options)).status_code not in _GATEWAY_FAULTS:
                break
            if pause is None:
                raise Unreachable(f"no Ray head answers behind {self}: HTTP {reply.status_code}")
            time.sleep(pause)
        if reply.status_code in (401, 403):
            cause = "refused the token" if self._token else "wants a token"
            raise FohaError(f"{self} {cause}; set RAY_AUTH_TOKEN to the cluster's")
        if not reply.ok and reply.status_code != 404:
            last = reply.text.strip().rpartition("\n")[2].replace(self._token or "\0", "<token>")
            raise HeadFailed(f"{self} failed with HTTP {reply.status_code}: {last[:300]}")
        return reply

    def _read(self, path: str) -> Any:
        try:
            return reply.json() if (reply := self._request("GET", path)).ok else None
        except ValueError:
            raise HeadFailed(f"{self} gave a reply that is not Ray's") from None

    def jobs(self, kind: str) -> dict[str, Details]:
        """Return this product's jobs of one kind by id, oldest first."""
        own = [j for j in self._read("jobs/") or [] if (j["metadata"] or {}).get("foha") == kind]
        own = [each for each in own if each["submission_id"]]
        return {j["submission_id"]: j for j in sorted(own, key=lambda j: j["start_time"] or 0)}

    def details(self, job_id: str) -> Details | None:
        """Return what Ray knows of a job, if anything."""
        return self._read(f"jobs/{quote(job_id, '')}")

    def log(self, job_id: str) -> str:
        """Return what a job has printed."""
        return (self._read(f"jobs/{quote(job_id, '')}/logs") or {}).get("logs", "")

    def upload(self, files: Mapping[str, bytes]) -> str:
        """Store files on the head for a while, and return their URI for a runtime environment."""
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name in sorted(files):  # with no dates, so that equal files are sent only once
                archive.writestr(zipfile.ZipInfo(name), files[name], zipfile.ZIP_DEFLATED)
        name = f"_ray_pkg_{hashlib.sha256(buffer.getvalue()).hexdigest()[:32]}.zip"
        if not self._request("GET", f"packages/gcs/{name}").ok:
            self._request("PUT", f"packages/gcs/{name}", data=buffer.getvalue())
        return f"gcs://{name}"

    def start(
        self, job_id: str, command: str, metadata: dict[str, str], runtime_env: dict[str, Any]
    ) -> None:
        """Start a job, unless one with this id has been started, as by a request sent twice."""
        job = {"entrypoint": command, "submission_id": job_id}
        try:
            self._request(
                "POST", "jobs/", json=job | {"metadata": metadata, "runtime_env": runtime_env}
            )
        except HeadFailed:
            if not self.details(job_id):
                raise

    def stop(self, job_id: str) -> None:
        """Send a job SIGTERM."""
        self._request("POST", f"jobs/{quote(job_id, '')}/stop")

    def forget(self, job_id: str) -> None:
        """Free the id of a job that has ended."""
        with contextlib.suppress(HeadFailed):
            self._request("DELETE", f"jobs/{quote(job_id, '')}")

    def wait_for_end(self, job_id: str, seconds: float = 600) -> Details:
        """Return a job's details once it has ended."""
        deadline = time.monotonic() + seconds
        while (details := self.details(job_id)) and not has_ended(details):
            if time.monotonic() > deadline:
                raise FohaError(
                    f"{job_id} has not ended after {seconds:.0f} s; is the head overloaded?"
                )
            time.sleep(0.2)
        if not details:
            raise Unreachable(f"the head at {self} restarted just now; try again")
        return details


def failure_of(details: Details, log: str) -> str:
    """Say in one line why a job failed."""
    if own := re.findall(r"^error: (.*)", log, re.M):
        return own[-1]
    if details.get("driver_exit_code") in (126, 127):
        return "the head cannot start that Python; name its interpreter with --python"
    if (code := details.get("driver_exit_code") or 0) < 0:
        return f"it was killed by signal {-code}"
    lines = (details.get("message") or "").strip().splitlines()
    return lines[-1].strip() if lines else "Ray gave no reason"
