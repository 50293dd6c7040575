"""Addresses and ports of a node, found without sending anything."""

import contextlib
import ipaddress
import os
import re
import socket
from pathlib import Path

import psutil

from foha_dist.cluster.startup import CLUSTER_SWITCH
from foha_dist.errors import InputError

LOOPBACK = "127.0.0.1"
_VIRTUAL = ("docker", "br-", "virbr", "veth", "podman", "cni", "vmnet", "vboxnet", "tun", "utun")


def host_and_port(text: str, what: str, port: int) -> tuple[str, int]:
    """Read HOST or HOST:PORT."""
    parts = re.fullmatch(r"([\w.-]+)(?::(\d{1,5}))?", text.strip(), re.ASCII)
    if not parts or not 0 < int(parts[2] or port) <= 65535:
        raise InputError(f"{what} is HOST or HOST:PORT, such as lab1:{port}; not `{text[:80]}`")
    return parts[1], int(parts[2] or port)


def own_addresses() -> list[str]:
    """List this machine's IPv4 addresses, the likeliest for others to reach it by first."""
    if os.environ.get(CLUSTER_SWITCH) == "0":
        return [LOOPBACK]
    routed = []
    with contextlib.suppress(OSError):
        rows = [line.split() for line in Path("/proc/net/route").read_text().splitlines()[1:]]
        routed = [row[0] for row in rows if row[1] == "00000000"]
    up = {name for name, state in psutil.net_if_stats().items() if state.isup}
    found = [
        (name.startswith(_VIRTUAL), name not in routed, each.address.startswith("169.254."), each)
        for name, addresses in psutil.net_if_addrs().items()
        for each in addresses
        if name in up and each.family == socket.AF_INET and not is_loopback(each.address)
    ]
    return [each[-1].address for each in sorted(found, key=lambda each: each[:-1])] + [LOOPBACK]


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach that address."""
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def require_free(host: str, port: int, option: str) -> None:
    """Refuse a port that cannot be listened on. Ray would take another, or fail obscurely."""
    try:
        socket.create_server((host, port)).close()
    except (OSError, OverflowError) as error:
        cause = os.strerror(code) if (code := getattr(error, "errno", 0) or 0) > 0 else error
        raise InputError(
            f"cannot listen on {host}:{port}: {cause}; choose another with {option}"
        ) from None


def route_to(host: str, port: int) -> tuple[str, str]:
    """Connect, and return this machine's address and the other's as that connection has them."""
    with socket.socket() as connection:
        connection.settimeout(2)
        connection.connect((host, port))
        return connection.getsockname()[0], connection.getpeername()[0]
