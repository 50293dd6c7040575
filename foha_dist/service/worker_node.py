"""`foha node join`: a worker that waits for its head, and joins again whenever that is lost."""

import logging

from foha_dist.cluster import node
from foha_dist.cluster.stop import Stop
from foha_dist.errors import InputError
from foha_dist.service import network, tokens
from foha_dist.service.network import Endpoint, Route
from foha_dist.service.nodes import check_machine, log_with_time, pause, ticks, wait_for_start

_DEFAULT_HEAD_PORT = 6379
_RECONNECT_PAUSE_SECONDS = 0.75
_MAX_REJOIN_PAUSE_SECONDS = 10


def _wait_for_head(head: Endpoint, stop: Stop) -> Route | None:
    """Return the addresses to join with once the head's port answers, or None after a signal."""
    user_was_told = False
    while not stop.signal:
        try:
            route = network.route_to(head)
        except (OSError, UnicodeError) as error:
            if not user_was_told:
                user_was_told = True
                log_with_time(f"waiting for the head at {head.host}:{head.port} ({error})")
            pause(stop, _RECONNECT_PAUSE_SECONDS)
            continue
        if network.is_loopback(route.own_ip):
            # This is the head's own machine, which the other nodes know by another address.
            ip = network.own_addresses()[0]
            return Route(own_ip=ip, peer_ip=ip)
        return route
    return None


def _wait_for_fault(ray: node.Node, stop: Stop) -> str | None:
    """Return why Ray has gone down once it has, or None after a signal."""
    for _ in ticks(stop):
        fault = ray.fault()
        if fault:
            return fault
    return None


def _stay_joined(head: Endpoint, cores: int | None, token: str, stop: Stop) -> None:
    """Join again and again until a signal comes, pausing a second longer after each failure."""
    variables = {tokens.TOKEN_VARIABLE: token}
    failed_joins = 0
    while route := _wait_for_head(head, stop):
        head_address = f"{route.peer_ip}:{head.port}"
        with node.started(route.own_ip, head_address, cores, [], variables) as ray:
            fault = wait_for_start(ray, stop)
            if fault:
                failed_joins += 1
            else:
                failed_joins = 0
                log_with_time(f"joined the head at {head.host}:{head.port}, as {route.own_ip}")
                fault = _wait_for_fault(ray, stop)
        if not stop.signal:
            event = "cannot join" if failed_joins else "left the cluster"
            log_with_time(f"{event}: {fault}", logging.WARNING)
            pause(stop, seconds=min(failed_joins, _MAX_REJOIN_PAUSE_SECONDS))


def run_worker(address: str, cores: int | None) -> None:
    """Run a worker of the head at HOST[:PORT] until SIGTERM or Ctrl-C."""
    if "://" in address:
        raise InputError("a worker joins HOST[:PORT], as the head printed it, not a URL")
    head = network.parse_endpoint(address, what="the head", default_port=_DEFAULT_HEAD_PORT)
    check_machine(cores)
    token = tokens.find_token()
    if not token:
        raise InputError(
            f"this machine has no token; copy the head's to {tokens.token_file()}, "
            "or set RAY_AUTH_TOKEN"
        )
    stop = Stop()
    with stop.listening():
        _stay_joined(head, cores, token, stop)
    log_with_time("the worker has stopped")
