"""On the test hosts' PYTHONPATH: keeps Ray's defaults inside the test network.

Ray learns its own address by pointing a socket at a public one, and asks cloud metadata addresses
which provider it is on. Here the first points at the bridge, and the second is not asked.
"""

import importlib.util
import sys
from typing import ClassVar

BRIDGE = "10.77.0.1:9"


def _own_address(module):
    real = module.node_ip_address_from_perspective
    module.node_ip_address_from_perspective = lambda address=None: real(address or BRIDGE)


def _no_metadata(module):
    module.get_cloud_from_metadata_requests = lambda: "unknown"


class _Finder:
    changes: ClassVar = {
        "ray._common.network_utils": _own_address,
        "ray._common.usage.usage_lib": _no_metadata,
    }

    def find_spec(self, name, path, target=None):
        if not (change := self.changes.pop(name, None)):
            return None
        spec = importlib.util.find_spec(name)
        load = spec.loader.exec_module

        def load_and_change(module):
            load(module)
            change(module)

        spec.loader.exec_module = load_and_change
        return spec


sys.meta_path.insert(0, _Finder())
