"""A node's addresses and ports. Nothing here uses the network, except `route_to`."""

import contextlib
import ipaddress
import os
import re
import socket
from pathlib import Path
from typing import NamedTuple

import psutil

from foha_dist.cluster.startup import CLUSTER_SWITCH
from foha_dist.errors import InputError

LOOPBACK = "127.0.0.1"
ALL_INTERFACES = "0.0.0.0"
MAX_PORT = 65535

_LINK_LOCAL_PREFIX = "169.254."
_CONNECT_SECONDS = 2

# How the names of the interfaces of containers, virtual machines and tunnels begin.
_VIRTUAL_INTERFACE_PREFIXES = (
    "docker",
    "br-",
    "virbr",
    "veth",
    "podman",
    "cni",
    "vmnet",
    "vboxnet",
    "tun",
    "utun",
)


class Endpoint(NamedTuple):
    """A host, by name or by address, and a port on it."""

    host: str
    port: int


class Route(NamedTuple):
    """The IP addresses at the two ends of a connection."""

    own_ip: str
    peer_ip: str


class _Drawbacks(NamedTuple):
    """What makes an address less likely to reach this machine from others, the worst first."""

    is_virtual: bool
    lacks_default_route: bool
    is_link_local: bool


def parse_endpoint(text: str, *, what: str, default_port: int) -> Endpoint:
    """Read HOST or HOST:PORT. An error calls the text `what`."""
    match = re.fullmatch(r"(?P<host>[\w.-]+)(?::(?P<port>\d{1,5}))?", text.strip(), re.ASCII)
    if match:
        port = int(match["port"] or default_port)
        if 0 < port <= MAX_PORT:
            return Endpoint(match["host"], port)
    raise InputError(f"{what} is HOST or HOST:PORT, such as lab1:{default_port}; not `{text[:80]}`")


def _interfaces_with_default_route() -> list[str]:
    """Read Linux's routing table, where a destination of zeros is the default. Others give none."""
    try:
        lines = Path("/proc/net/route").read_text().splitlines()
    except OSError:
        return []
    rows = [line.split() for line in lines[1:]]
    return [interface for interface, destination, *_ in rows if destination == "00000000"]


def own_addresses() -> list[str]:
    """List this machine's IPv4 addresses, the likeliest for others to reach it by first.

    Loopback is always last. It is the only one if the environment forbids Ray to make clusters.
    """
    if os.environ.get(CLUSTER_SWITCH) == "0":
        return [LOOPBACK]
    routed_interfaces = _interfaces_with_default_route()
    interfaces_up = {name for name, state in psutil.net_if_stats().items() if state.isup}
    candidates: list[tuple[_Drawbacks, str]] = []
    for interface, entries in psutil.net_if_addrs().items():
        if interface not in interfaces_up:
            continue
        for entry in entries:
            if entry.family != socket.AF_INET or is_loopback(entry.address):
                continue
            drawbacks = _Drawbacks(
                is_virtual=interface.startswith(_VIRTUAL_INTERFACE_PREFIXES),
                lacks_default_route=interface not in routed_interfaces,
                is_link_local=entry.address.startswith(_LINK_LOCAL_PREFIX),
            )
            candidates.append((drawbacks, entry.address))
    candidates.sort(key=lambda candidate: candidate[0])  # Equals stay in the system's order.
    return [address for _, address in candidates] + [LOOPBACK]


def is_loopback(host: str) -> bool:
    """Return whether only this machine can reach that address."""
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def require_free_port(endpoint: Endpoint, *, option: str) -> None:
    """Refuse a port that cannot be listened on, since Ray would take another or fail obscurely.

    The error tells the user to change the command's `option`.
    """
    try:
        # A plain tuple is passed, because the error for an unknown host quotes it.
        socket.create_server((endpoint.host, endpoint.port)).close()
    except (OSError, OverflowError) as error:
        code = getattr(error, "errno", None) or 0
        cause = os.strerror(code) if code > 0 else str(error)
        raise InputError(
            f"cannot listen on {endpoint.host}:{endpoint.port}: {cause}; "
            f"choose another with {option}"
        ) from None


def route_to(endpoint: Endpoint) -> Route:
    """Connect, and return this machine's address and the other's as that connection has them."""
    with socket.socket() as connection:
        connection.settimeout(_CONNECT_SECONDS)
        connection.connect(endpoint)
        return Route(own_ip=connection.getsockname()[0], peer_ip=connection.getpeername()[0])
