"""The names of the files that are copied from one results folder to another.

This module runs on a cluster's head before anything is installed there, so it may import only the
standard library.
"""

import re

MANIFEST = "manifest.json"
STORED_FILE = re.compile(r"trials/[0-9a-f]{20}\.parquet|plans/[0-9a-f]{20}\.json")
"""Matches a file of trials or a plan. The 20 digits come from `content_name`, in files.py."""
LISTING = re.compile(r"plugins/([0-9a-f]{20})\.json")
"""Matches the listing of a plugin's bundle, and captures its name. See bundles.py."""
