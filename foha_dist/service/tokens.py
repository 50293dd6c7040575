"""The secret token that admits a machine to a cluster, kept where Ray's own tools look for it.

It is read from the variable RAY_AUTH_TOKEN, or else from the file that RAY_AUTH_TOKEN_PATH names,
or else from ~/.ray/auth_token.
"""

import os
import secrets
from pathlib import Path

from foha_dist.errors import FohaError
from foha_dist.files import sync_folder, writing

TOKEN_VARIABLE = "RAY_AUTH_TOKEN"
_TOKEN_BYTES = 32


def token_file() -> Path | None:
    """Return the file that the token is read from, or None if the environment holds it."""
    if os.environ.get(TOKEN_VARIABLE, "").strip():
        return None
    return Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or "~/.ray/auth_token").expanduser()


def _read_token_file(path: Path) -> str:
    """Return the file's text without any byte-order mark, or nothing if there is no such file."""
    try:
        return path.read_text(encoding="utf-8-sig", errors="replace")
    except (FileNotFoundError, NotADirectoryError):
        return ""
    except OSError as error:
        raise FohaError(f"cannot read the token in {path}: {error.strerror}") from None


def find_token() -> str | None:
    """Return the token, if there is one."""
    path = token_file()
    text = _read_token_file(path) if path else os.environ[TOKEN_VARIABLE]
    token = text.strip()
    if not (token.isascii() and token.isprintable()):
        raise FohaError("the token holds characters that a token cannot")
    return token or None


def _write_new_token(path: Path) -> None:
    """Write a random token to a file that only this user can read."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        path.unlink(missing_ok=True)  # If it exists, it is empty.
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode=0o600)
        with open(descriptor, "w") as file:
            print(secrets.token_hex(_TOKEN_BYTES), file=file, flush=True)
            os.fsync(file.fileno())
    sync_folder(path.parent)


def find_or_create_token() -> str:
    """Return the token, first making one if there is none."""
    path = token_file()
    if not find_token() and path:
        _write_new_token(path)
    return str(find_token())
