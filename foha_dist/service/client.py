"""A client for Ray's Jobs API over plain HTTP, with time limits, retries and one-line errors.

It needs no Ray of its own, so its version need not match the cluster's. The paths and the JSON
in this file are Ray's.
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
from http import HTTPStatus
from typing import Any
from urllib.parse import quote, urlsplit

import requests

from foha_dist.errors import FohaError, InputError
from foha_dist.service.ray_jobs import RayJob
from foha_dist.service.tokens import find_token

RETRY_PAUSES_SECONDS = (0.5, 1.0, 2.0, 4.0, 8.0)
"""The pauses before each new try of a request that got one of the `_GATEWAY_ERRORS`."""

POLL_SECONDS = 0.2
"""The pause between questions about a Ray job that should end soon."""

_GATEWAY_ERRORS = (
    HTTPStatus.BAD_GATEWAY,
    HTTPStatus.SERVICE_UNAVAILABLE,
    HTTPStatus.GATEWAY_TIMEOUT,
)
_CONNECT_SECONDS = 10
_ANSWER_SECONDS = 120
_MAX_QUOTED_CHARACTERS = 300


class HeadUnreachable(FohaError):
    """The head did not answer. Its jobs may well be running."""


class HeadFailed(FohaError):
    """The head answered with an error, as it does while it starts or stops."""


def _without_credentials(url: str) -> str:
    """Return a URL without its `user:password@`, so that it may be shown."""
    return re.sub(r"[^/]*@", "", url)


def _dashboard_url(address: str) -> str:
    """Return the URL for an address that the user typed, with or without `http://`."""
    url = address.strip()
    if "://" not in url:
        url = f"http://{url}"
    with contextlib.suppress(ValueError):  # Reading a port that is no number raises this.
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url.rstrip("/")
    raise InputError(
        f"--address {_without_credentials(address)}: "
        "give the URL of the head's dashboard, as http://HOST:8265"
    )


def _is_private_host(host: str) -> bool:
    """Return whether a host, by name or by address, is this machine or on a private network."""
    with contextlib.suppress(ValueError):
        return not ipaddress.ip_address(host).is_global
    if "." not in host or host.rstrip(".").endswith((".localhost", ".local")):
        return True
    try:
        answers = socket.getaddrinfo(host, None)
    except (OSError, UnicodeError):
        return False
    addresses = [socket_address[0] for *_, socket_address in answers]
    return any(not ipaddress.ip_address(address).is_global for address in addresses)


def _open_session(url: str) -> requests.Session:
    """Return a session that sends nothing for a private host, such as its token, to a proxy."""
    session = requests.Session()
    session.headers["Connection"] = "close"  # A connection kept open would hang after a power cut.
    if _is_private_host(urlsplit(url).hostname or ""):
        session.trust_env = False
        # That also hides the user's certificates, which are still wanted.
        certificates = os.environ.get("REQUESTS_CA_BUNDLE") or os.environ.get("CURL_CA_BUNDLE")
        if certificates:
            session.verify = certificates
    return session


def _zip_archive(files: Mapping[str, bytes]) -> bytes:
    """Return an archive that holds no dates, so that equal files give equal bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in sorted(files):
            archive.writestr(zipfile.ZipInfo(name), files[name], zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _job_path(job_id: str) -> str:
    return f"jobs/{quote(job_id, safe='')}"


class HeadClient:
    """A connection to the dashboard of a Ray head. Making one checks that the head answers."""

    def __init__(self, address: str) -> None:
        self._url = _dashboard_url(address)
        self._token = find_token()
        self._session = _open_session(self._url)
        with contextlib.suppress(HeadFailed, ValueError, TypeError):
            reply = self._request("GET", "version", may_drop_token=True, timeout=_CONNECT_SECONDS)
            if "ray_version" in reply.json():
                return
        raise FohaError(f"{self} is not a Ray dashboard, whose usual port is 8265")

    def __str__(self) -> str:
        return _without_credentials(self._url)

    def jobs(self, kind: str) -> dict[str, RayJob]:
        """Return our Ray jobs of one `RayJob.kind` by id, oldest first."""
        all_jobs = [RayJob(details) for details in self._get_json("jobs/") or []]
        wanted = [job for job in all_jobs if job.kind == kind and job.id]
        return {job.id: job for job in sorted(wanted, key=lambda job: job.start_time_ms)}

    def job(self, job_id: str) -> RayJob | None:
        """Return one Ray job, or None if Ray has run none with that id since it started."""
        details = self._get_json(_job_path(job_id))
        return RayJob(details) if details else None

    def log(self, job_id: str) -> str:
        """Return all that a Ray job has printed, which is nothing if Ray does not know it."""
        reply = self._get_json(f"{_job_path(job_id)}/logs")
        return reply.get("logs", "") if reply else ""

    def upload(self, files: Mapping[str, bytes]) -> str:
        """Store files on the head for a while, and return their URI for a runtime environment.

        The archive is named by its content, so files that the head has are not sent again.
        """
        archive = _zip_archive(files)
        name = f"_ray_pkg_{hashlib.sha256(archive).hexdigest()[:32]}.zip"
        path = f"packages/gcs/{name}"
        if not self._request("GET", path).ok:
            self._request("PUT", path, data=archive)
        return f"gcs://{name}"

    def start(
        self, job_id: str, command: str, metadata: dict[str, str], runtime_env: dict[str, Any]
    ) -> None:
        """Start a Ray job. It is no error if that id exists, as after a request sent twice."""
        body = {
            "entrypoint": command,
            "submission_id": job_id,
            "metadata": metadata,
            "runtime_env": runtime_env,
        }
        try:
            self._request("POST", "jobs/", json=body)
        except HeadFailed:
            if not self.job(job_id):
                raise

    def stop(self, job_id: str) -> None:
        """Send a Ray job SIGTERM."""
        self._request("POST", f"{_job_path(job_id)}/stop")

    def delete(self, job_id: str) -> None:
        """Have Ray forget a job that has ended, which frees its id."""
        with contextlib.suppress(HeadFailed):
            self._request("DELETE", _job_path(job_id))

    def wait_for_end(self, job_id: str, seconds: float = 600) -> RayJob:
        """Return a Ray job once it has ended."""
        deadline = time.monotonic() + seconds
        while True:
            job = self.job(job_id)
            if not job:
                raise HeadUnreachable(f"the head at {self} restarted just now; try again")
            if job.has_ended:
                return job
            if time.monotonic() > deadline:
                raise FohaError(
                    f"{job_id} has not ended after {seconds:.0f} s; is the head overloaded?"
                )
            time.sleep(POLL_SECONDS)

    def _get_json(self, path: str) -> Any:
        """Return the JSON at a path, or None if the head has no such thing."""
        try:
            reply = self._request("GET", path)
            return reply.json() if reply.ok else None
        except ValueError:
            raise HeadFailed(f"{self} gave a reply that is not Ray's") from None

    def _request(self, method: str, path: str, **options: Any) -> requests.Response:
        """Send a request with retries, and return a reply that is a success or a 404."""
        reply = self._send_once(method, path, **options)
        for pause_seconds in RETRY_PAUSES_SECONDS:
            if reply.status_code not in _GATEWAY_ERRORS:
                break
            time.sleep(pause_seconds)
            reply = self._send_once(method, path, **options)
        self._raise_for_error(reply)
        return reply

    def _send_once(
        self, method: str, path: str, *, may_drop_token: bool = False, **options: Any
    ) -> requests.Response:
        """Send a request with the token. The `options` are those of `requests.request`.

        A head that has authentication off refuses any token. With `may_drop_token`, a refused
        request is repeated without it, and if that succeeds no later request sends it.
        """
        options.setdefault("timeout", (_CONNECT_SECONDS, _ANSWER_SECONDS))
        url = f"{self._url}/api/{path}"
        headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        try:
            reply = self._session.request(method, url, headers=headers, **options)
            if may_drop_token and self._token and reply.status_code == HTTPStatus.UNAUTHORIZED:
                reply = self._session.request(method, url, **options)
                if reply.ok:
                    self._token = None
        except requests.RequestException:
            raise HeadUnreachable(
                f"no Ray head answers at {self}; check the URL and any tunnel"
            ) from None
        return reply

    def _raise_for_error(self, reply: requests.Response) -> None:
        """Raise the error that fits a reply, unless it is a success or a 404."""
        status = reply.status_code
        if status in _GATEWAY_ERRORS:
            raise HeadUnreachable(f"no Ray head answers behind {self}: HTTP {status}")
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            cause = "refused the token" if self._token else "wants a token"
            raise FohaError(f"{self} {cause}; set RAY_AUTH_TOKEN to the cluster's")
        if not reply.ok and status != HTTPStatus.NOT_FOUND:
            # The reply is Ray's text. Its last line is quoted, but never with the token in it.
            last_line = reply.text.strip().rpartition("\n")[2]
            secret = self._token or "\0"
            quoted = last_line.replace(secret, "<token>")[:_MAX_QUOTED_CHARACTERS]
            raise HeadFailed(f"{self} failed with HTTP {status}: {quoted}")
