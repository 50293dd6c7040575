"""The names in a results folder that are copied from place to place."""

import re

MANIFEST = "manifest.json"
STORED_FILE = re.compile(r"trials/[0-9a-f]{20}\.parquet|plans/[0-9a-f]{20}\.json")
