"""The cluster's token, kept where Ray's own tools look for it."""

import os
import secrets
from pathlib import Path

from foha_dist.errors import FohaError
from foha_dist.results.files import sync_folder, writing


def token_file() -> Path | None:
    """Return the file that the token is read from, or None if the environment holds it."""
    if os.environ.get("RAY_AUTH_TOKEN", "").strip():
        return None
    return Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or "~/.ray/auth_token").expanduser()


def find_token() -> str | None:
    """Return the token, if there is one."""
    path = token_file()
    try:
        token = path.read_text("utf-8-sig", "replace") if path else os.environ["RAY_AUTH_TOKEN"]
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise FohaError(f"cannot read the token in {path}: {error.strerror}") from None
    if not ((token := token.strip()).isascii() and token.isprintable()):
        raise FohaError("the token holds characters that a token cannot")
    return token or None


def kept_token() -> str:
    """Return the token, first making one that only this user can read if there is none."""
    if not find_token() and (path := token_file()):
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            path.unlink(missing_ok=True)  # it is empty
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                print(secrets.token_hex(32), file=file, flush=True)
                os.fsync(file.fileno())
        sync_folder(path.parent)
    return str(find_token())
