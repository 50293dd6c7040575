"""Reading the text of a file that is named as a plugin."""

import importlib.util
from pathlib import Path

from foha_dist.errors import InputError
from foha_dist.job.document import read_text


def read_source(path: Path) -> str:
    """Return the text of a plugin's file, whose hash enters point ids."""
    if path.suffix.lower() == ".m":
        return read_text(path)
    try:
        return importlib.util.decode_source(path.read_bytes())
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; name the .py or .m file that calls it") from None
    except OSError as error:
        raise InputError(f"{path}: the plugin cannot be read: {error.strerror}") from error
    except (SyntaxError, UnicodeError) as error:
        raise InputError(f"{path}: the plugin is not Python text: {error}") from error
