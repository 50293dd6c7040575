"""Having the head run one of the errands in `head.py`, with this installation's code."""

import json
import logging
import re
import secrets
import shlex
from collections.abc import Mapping

from foha_dist.errors import FohaError
from foha_dist.service import head as program
from foha_dist.service.client import Head, failure_of
from foha_dist.service.records import Record, package_files

log = logging.getLogger(__name__)


def start_errand(
    head: Head, python: str, request: program.Request, files: Mapping[str, bytes] | None = None
) -> str:
    """Start an errand, and return its id."""
    errand = f"foha-{request['action']}-{secrets.token_hex(6)}"
    working = {program.REQUEST: json.dumps(request).encode(), **(files or {})}
    runtime_env = {
        "working_dir": head.upload(working),
        "py_modules": [head.upload(package_files())],
        "env_vars": {"PYTHONUTF8": "1"},
    }
    metadata = {"foha": request["action"], "root": request["root"] or ""}
    head.start(errand, f"exec {shlex.quote(python)} -m {program.__name__}", metadata, runtime_env)
    return errand


def run_errand(
    head: Head, python: str, request: program.Request, files: Mapping[str, bytes] | None = None
) -> str:
    """Run an errand and return what it printed. An index stays with Ray, for others to read."""
    errand = start_errand(head, python, request, files)
    details, text = head.wait_for_end(errand), head.log(errand)
    if request["action"] != "index":
        head.forget(errand)
    if details["status"] != "SUCCEEDED":
        raise FohaError(failure_of(details, text))
    pass_on_warnings(text)
    return text


def pass_on_warnings(text: str) -> None:
    """Give the user the warnings in a log."""
    for warning in dict.fromkeys(re.findall(r"^warning: (.*)", text, re.M)):
        log.warning("%s", warning)


def records_in(text: str) -> dict[str, Record]:
    """Return the records in an errand's log, by id."""
    found = map(Record.parse, re.findall(rf"^{program.RECORD_MARK}(.*)", text, re.M))
    return {record.id: record for record in found}
