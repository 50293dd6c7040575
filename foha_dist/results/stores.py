"""A results folder wherever it lies: on a disk or in a bucket, through PyArrow's file systems."""

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

from pyarrow import fs

from foha_dist.errors import FohaError, InputError
from foha_dist.results.files import sync_folder, write_atomically

_SCHEMES = ("s3", "gs", "gcs", "file")
_OPTIONS = ("region", "endpoint_override", "scheme")
_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_CONNECT_SECONDS, _ANSWER_SECONDS = 4, 15


class Unavailable(FohaError):
    """A store cannot be read or written at present."""


def _without_secrets(text: str) -> str:
    for name in _SECRETS:
        text = text.replace(os.environ.get(name) or "\0", f"<{name}>")
    return " ".join(re.sub(r"://[^/\s]*@", "://", text).split())[:400]


def _s3(bucket: str, options: dict[str, str]) -> fs.FileSystem:
    variables = os.environ
    endpoint = options.get("endpoint_override") or variables.get("AWS_ENDPOINT_URL_S3")
    endpoint = endpoint or variables.get("AWS_ENDPOINT_URL")
    region = options.get("region") or variables.get("AWS_REGION")
    region = region or variables.get("AWS_DEFAULT_REGION")
    if endpoint:  # other servers than Amazon's often refuse its newer checksums
        variables.setdefault("AWS_REQUEST_CHECKSUM_CALCULATION", "when_required")
    if endpoint or "AWS_ACCESS_KEY_ID" in variables:  # else credentials may come from there
        variables.setdefault("AWS_EC2_METADATA_DISABLED", "true")
    return fs.S3FileSystem(
        endpoint_override=endpoint,
        scheme=options.get("scheme"),
        region=region or ("us-east-1" if endpoint else fs.resolve_s3_region(bucket)),
        connect_timeout=_CONNECT_SECONDS,
        request_timeout=_ANSWER_SECONDS,
        retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=2),
    )


def _gcs(_bucket: str, options: dict[str, str]) -> fs.FileSystem:
    return fs.GcsFileSystem(
        endpoint_override=options.get("endpoint_override"),
        scheme=options.get("scheme"),
        retry_time_limit=timedelta(seconds=_ANSWER_SECONDS),
    )


class Store:
    """Files by their names within a results folder. Nothing is contacted until one is used."""

    def __init__(self, where: str | os.PathLike[str]) -> None:
        self.path: Path | None = None
        """Set if the store is on a disk."""
        self.damaged: set[str] = set()
        """Files whose content was found not to match their name."""
        self._connect: Callable[[], fs.FileSystem] = fs.LocalFileSystem
        self._shown = where = os.fspath(where)
        if not where.strip():
            raise InputError("a mirror needs a path, or a URI such as s3://bucket/folder")
        if not re.match(r"[A-Za-z][\w+.-]+://", where):
            self._on_disk(where)
            return
        # No message shows the URI until it is known to hold no secret.
        if (scheme := where.partition(":")[0].lower()) not in _SCHEMES:
            raise InputError(f"results can be at s3://, gs:// or a path, but not at {scheme}://")
        rest, _, query = where.partition("://")[2].partition("?")
        if scheme == "file":
            self._on_disk(unquote(urlsplit(where).path))
            return
        options, bucket = dict(parse_qsl(query, True)), rest.partition("/")[0]
        if ":" in bucket or "@" in bucket or "@" in query or options.keys() - set(_OPTIONS):
            raise InputError(
                f"write the URI as {scheme}://bucket/folder. Credentials go in the environment, "
                "such as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and so does AWS_ENDPOINT_URL"
            )
        if not bucket:
            raise InputError(f"{where} names no bucket")
        self._root = rest.rstrip("/")
        self._connect = lambda: (_s3 if scheme == "s3" else _gcs)(bucket, options)

    def _on_disk(self, where: str) -> None:
        self.path = Path(where).expanduser().absolute()
        self._root = self.path.as_posix()

    def __str__(self) -> str:
        return self._shown

    @cached_property
    def _system(self) -> fs.FileSystem:
        return self._connect()

    @contextlib.contextmanager
    def _using(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, FohaError) as error:
            raise Unavailable(f"{self}: {_without_secrets(str(error))}") from None

    def names(self, folder: str = "") -> dict[str, int | None]:
        """Return what lies directly in one of its folders, with sizes."""
        selector = fs.FileSelector(f"{self._root}/{folder}".rstrip("/"), allow_not_found=True)
        with self._using():
            found = self._system.get_file_info(selector)
        return {f"{folder}/{each.base_name}".lstrip("/"): each.size for each in found}

    def read(self, name: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""
        with (
            self._using(),
            contextlib.suppress(FileNotFoundError),
            self._system.open_input_file(f"{self._root}/{name}") as file,
        ):
            return file.read()
        return None

    def write(self, name: str, content: bytes) -> None:
        """Replace a file in one step, as a bucket does by itself."""
        with self._using():
            if self.path:
                write_atomically(self.path / name, content)
                sync_folder((self.path / name).parent)
            else:
                with self._system.open_output_stream(f"{self._root}/{name}") as file:
                    file.write(content)
        self.damaged.discard(name)

    def delete(self, name: str) -> None:
        """Remove a file, if it is there."""
        with self._using(), contextlib.suppress(FileNotFoundError):
            self._system.delete_file(f"{self._root}/{name}")
