"""`Store`: the files of a results folder on a disk or in a bucket, by PyArrow's file systems."""

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

from pyarrow import fs

from foha_dist.errors import FohaError, InputError
from foha_dist.files import sync_folder, write_atomically

_URI_START = re.compile(r"[A-Za-z][\w+.-]+://")
_SCHEMES = ("s3", "gs", "gcs", "file")
_URI_OPTIONS = {"region", "endpoint_override", "scheme"}
_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_CONNECT_SECONDS = 4
_ANSWER_SECONDS = 15
_MAX_MESSAGE_CHARACTERS = 400


class Unavailable(FohaError):
    """A store cannot be read or written at present."""


def _without_secrets(message: str) -> str:
    """Return an error's text, from PyArrow or a server, on one line and with no credential."""
    for name in _SECRET_VARIABLES:
        secret = os.environ.get(name) or "\0"  # if unset, a character that ordinary text lacks
        message = message.replace(secret, f"<{name}>")
    message = re.sub(r"://[^/\s]*@", "://", message)  # the user and password of a URL
    return " ".join(message.split())[:_MAX_MESSAGE_CHARACTERS]


class _BucketUri(NamedTuple):
    """The parts of scheme://bucket/folder?option=value."""

    bucket: str
    root: str
    """bucket/folder"""
    options: dict[str, str]


def _parse_bucket_uri(uri: str, scheme: str) -> _BucketUri:
    """Split a URI, and refuse one that may hold a credential without repeating it."""
    location, _, query = uri.partition("://")[2].partition("?")
    bucket = location.partition("/")[0]
    options = dict(parse_qsl(query, keep_blank_values=True))
    if ":" in bucket or "@" in bucket or "@" in query or options.keys() - _URI_OPTIONS:
        raise InputError(
            f"write the URI as {scheme}://bucket/folder. Credentials go in the environment, "
            "such as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and so does AWS_ENDPOINT_URL"
        )
    if not bucket:
        raise InputError(f"{uri} names no bucket")
    return _BucketUri(bucket=bucket, root=location.rstrip("/"), options=options)


def _s3_setting(uri: _BucketUri, option: str, *variables: str) -> str | None:
    """Return an option of the URI, or else the first of these environment variables that is set."""
    value = uri.options.get(option)
    for name in variables:
        if not value:
            value = os.environ.get(name)
    return value


def _connect_to_s3(uri: _BucketUri) -> fs.FileSystem:
    endpoint = _s3_setting(uri, "endpoint_override", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
    region = _s3_setting(uri, "region", "AWS_REGION", "AWS_DEFAULT_REGION")
    if endpoint:  # other servers than Amazon's often refuse its newer checksums
        os.environ.setdefault("AWS_REQUEST_CHECKSUM_CALCULATION", "when_required")
    # With no endpoint and no key, EC2's metadata service may be where the credentials come from.
    if endpoint or "AWS_ACCESS_KEY_ID" in os.environ:
        os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
    if not region:
        region = "us-east-1" if endpoint else fs.resolve_s3_region(uri.bucket)
    return fs.S3FileSystem(
        endpoint_override=endpoint,
        scheme=uri.options.get("scheme"),
        region=region,
        connect_timeout=_CONNECT_SECONDS,
        request_timeout=_ANSWER_SECONDS,
        retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=2),
    )


def _connect_to_gcs(uri: _BucketUri) -> fs.FileSystem:
    return fs.GcsFileSystem(
        endpoint_override=uri.options.get("endpoint_override"),
        scheme=uri.options.get("scheme"),
        retry_time_limit=timedelta(seconds=_ANSWER_SECONDS),
    )


class Store:
    """Lists, reads and writes files by their names within a results folder.

    `where` is a path, or a URI that starts with s3://, gs://, gcs:// or file://. Nothing is
    contacted until a file is used, and any failure then raises `Unavailable`.
    """

    def __init__(self, where: str | os.PathLike[str]) -> None:
        self.path: Path | None = None
        """Set if the store is on a disk."""
        self.damaged: set[str] = set()
        """Files whose content was found not to match their name."""
        self._connect: Callable[[], fs.FileSystem] = fs.LocalFileSystem
        self._where = os.fspath(where)
        if not self._where.strip():
            raise InputError("a mirror needs a path, or a URI such as s3://bucket/folder")
        if _URI_START.match(self._where):
            self._locate_uri(self._where)
        else:
            self._locate_on_disk(self._where)

    def _locate_uri(self, uri: str) -> None:
        # No message shows the URI until it is known to hold no secret.
        scheme = uri.partition(":")[0].lower()
        if scheme not in _SCHEMES:
            raise InputError(f"results can be at s3://, gs:// or a path, but not at {scheme}://")
        if scheme == "file":
            self._locate_on_disk(unquote(urlsplit(uri).path))
            return
        parts = _parse_bucket_uri(uri, scheme)
        self._root = parts.root
        self._connect = partial(_connect_to_s3 if scheme == "s3" else _connect_to_gcs, parts)

    def _locate_on_disk(self, path: str) -> None:
        self.path = Path(path).expanduser().absolute()
        self._root = self.path.as_posix()

    def __str__(self) -> str:
        return self._where

    @cached_property
    def _file_system(self) -> fs.FileSystem:
        return self._connect()

    @contextlib.contextmanager
    def _errors_as_unavailable(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, FohaError) as error:
            raise Unavailable(f"{self}: {_without_secrets(str(error))}") from None

    def sizes(self, folder: str = "") -> dict[str, int | None]:
        """Return the size in bytes of all that lies directly in a folder, by its name in the store.

        A subfolder's size is None.
        """
        selector = fs.FileSelector(f"{self._root}/{folder}".rstrip("/"), allow_not_found=True)
        with self._errors_as_unavailable():
            entries = self._file_system.get_file_info(selector)
        return {f"{folder}/{entry.base_name}".lstrip("/"): entry.size for entry in entries}

    def read(self, name: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""
        with self._errors_as_unavailable():
            try:
                with self._file_system.open_input_file(f"{self._root}/{name}") as file:
                    return file.read()
            except FileNotFoundError:
                return None

    def write(self, name: str, content: bytes) -> None:
        """Replace a file in one step, as a bucket does by itself."""
        with self._errors_as_unavailable():
            if self.path:
                write_atomically(self.path / name, content)
                sync_folder((self.path / name).parent)
            else:
                with self._file_system.open_output_stream(f"{self._root}/{name}") as file:
                    file.write(content)
        self.damaged.discard(name)

    def delete(self, name: str) -> None:
        """Remove a file, if it is there."""
        with self._errors_as_unavailable(), contextlib.suppress(FileNotFoundError):
            self._file_system.delete_file(f"{self._root}/{name}")
