"""The doctor's checks of a cluster: its database, queues, bindings, timeouts and workers."""

import json
import secrets
import shlex
from collections.abc import Iterator
from pathlib import Path

from spanlife.api.access import is_loopback
from spanlife.ingest.amqp import probing, topology
from spanlife.ingest.amqp.nodes import HEARTBEAT_S, Address, Nodes
from spanlife.operations.cluster import standing
from spanlife.service.cluster.cluster import Applied, Cluster, bindings, nodes_of, settings_of
from spanlife.service.doctor import archive, ledger
from spanlife.service.doctor.result import Finding, failed, ok, warning
from spanlife.service.site_file import SiteFile
from spanlife.store.cluster.storage import Settings
from spanlife.store.errors import StoreError
from spanlife.store.partitions.partitions import SITE

_INIT = "Run `spanlife cluster init`."
_CONNECTIONS_PER_WORKER, _SPARE_CONNECTIONS = 8, 20
_MOST_NAMED = 5


def cluster(file: SiteFile, now_ns: int) -> Iterator[Finding]:
    nodes, applied = nodes_of(settings_of(file)), None
    try:
        with Cluster(file) as opened:
            applied = opened.applied(file)
            # All at once, so that its snapshot is not open while the caller prints.
            yield from list(_stored(opened, applied, now_ns))
    except (StoreError, ValueError) as error:
        yield failed("database", str(error), "Check database_url in [cluster], and the server.")
    try:
        findings = [_node(nodes, address) for address in nodes.addresses()]
        yield from findings
        if applied and any(one.status != "failed" for one in findings):
            yield from _routing(nodes, applied)
    except (OSError, ValueError) as error:
        yield failed("broker", str(error), "Check broker_url in [cluster].")


def _stored(opened: Cluster, applied: Applied, now_ns: int) -> Iterator[Finding]:
    site = applied.site
    yield from (warning("site file", *text.split(". ", 1)) for text in applied.warnings())
    with opened.fleet.snapshot() as store:
        states = standing.states(store, site, {})
        workers = {one.worker for one in states if not one.is_stalled}
        yield from _database(opened.fleet.settings(), len(states), len(workers))
        if cause := standing.stoppage(states):
            yield failed("workers", cause, "Start `spanlife worker`, or read the workers' logs.")
        else:
            yield ok("workers", f"{len(workers)} at work, and every partition commits")
        for one in states:
            subject, remedy = f"partition {one.name}", f"Read the log of worker {one.worker}."
            yield from (failed(subject, text, remedy) for text in one.problems)
        for worker, text in sorted({(one.worker, text) for one in states for text in one.warnings}):
            yield warning(f"worker {worker}", *text.split(". ", 1))
        try:
            opened.archive.require()
        except OSError as error:
            yield failed("archive", str(error), "Every machine of the cluster must see it.")
        else:
            place, budget_bytes = opened.archive.place, site.archive.budget_bytes(False)
            if isinstance(place, Path) and budget_bytes:
                yield archive.room(place, store.archive.size_bytes(), budget_bytes)
            yield from archive.contents(site, store)
        yield from ledger.contents(site, store, now_ns)


def _database(found: Settings, partitions: int, workers: int) -> Iterator[Finding]:
    if "off" in (found.fsync, found.synchronous_commit):
        text = "fsync or synchronous_commit is off, so a crash loses what was acknowledged"
        yield failed("database", text, "Turn both on in postgresql.conf.")
    else:
        yield ok("database", f"PostgreSQL {found.server_version}, with durable commits")
    if not (found.is_encrypted or is_loopback(found.host) or found.host.startswith("/")):
        yield warning(
            "database", "the link is not encrypted", "Add ?sslmode=verify-full to its URL."
        )
    wanted = partitions + _CONNECTIONS_PER_WORKER * max(workers, 2) + _SPARE_CONNECTIONS
    if int(found.max_connections) < wanted:
        text = f"max_connections is {found.max_connections}, and the cluster may need {wanted}"
        yield warning("database", text, "Raise it in postgresql.conf.")
    if found.tcp_user_timeout == "0" and not found.host.startswith("/"):
        text = "tcp_user_timeout does not take effect, so a frozen worker may keep its partition"
        yield failed(
            "timeouts", text, "Connect to a Linux server directly, with no pooler between."
        )
    else:
        text = f"a frozen worker loses its locks after {found.transaction_timeout}"
        yield ok("timeouts", f"{text}, and its queues after about {3 * HEARTBEAT_S}s")


def _node(nodes: Nodes, address: Address) -> Finding:
    try:
        with nodes.connected("doctor", address) as connection:
            version = nodes.version_of(connection)
    except OSError as error:
        return failed("broker", str(error), "Check broker_url in [cluster], and that node.")
    if not (address.is_tls or is_loopback(address.host)):
        return warning("broker", f"the password travels unencrypted to {address}", "Use amqps://.")
    return ok("broker", f"RabbitMQ {version} at {address}")


def _routing(nodes: Nodes, applied: Applied) -> Iterator[Finding]:
    queues = [topology.queue_of(number) for number in range(SITE, applied.partitions)]
    wanted, stray = bindings(applied.site, applied.placements), f"spanlife-{secrets.token_hex(8)}"
    try:
        with nodes.connected("doctor") as connection:
            channel = connection.channel()
            counts = [topology.waiting_and_workers(channel, queue) for queue in queues]
            topology.declare(channel, queues)  # They exist, so this only compares their arguments.
            has_workers = all(workers for _, workers in counts)
            keys = {stray, *(key for _, key in wanted)}
            routed = probing.probe(connection, keys, awaits_workers=has_workers)
    except OSError as error:
        yield failed("queues", str(error), f"{_INIT} Empty and delete a queue that it refuses.")
        return
    waiting = sum(count for count, _ in counts)
    yield ok("queues", f"{len(queues)} quorum queues, in which {waiting:,} messages wait")
    if stray in routed.dropped:
        command = "rabbitmqctl set_policy --apply-to exchanges spanlife '^amq\\.topic$' "
        text = (
            "amq.topic has no alternate-exchange policy, so a message on an unknown topic is lost"
        )
        yield warning("policy", text, f"Run: {command}{shlex.quote(json.dumps(topology.POLICY))}")
    else:
        yield ok("policy", "a message on an unknown topic is set aside")
    yield _bindings(wanted, routed)


def _bindings(wanted: set[topology.Binding], routed: probing.Routed) -> Finding:
    unanswered = {key for queue, key in wanted if queue not in routed.queues.get(key, ())}
    lost = {key for key in unanswered if topology.SITE_QUEUE in routed.queues.get(key, ())}
    if lost := lost | (unanswered & routed.dropped):
        topics = ", ".join(map(topology.topic_of, sorted(lost)[:_MOST_NAMED]))
        return failed(
            "bindings", f"topics that do not reach their queue ({len(lost):,}): {topics}", _INIT
        )
    if unanswered:
        text = f"{len(unanswered):,} of {len(wanted):,} are not checked, since no worker answered"
        return warning("bindings", text, "Run this again once the workers have caught up.")
    return ok("bindings", f"all {len(wanted):,} topics reach their partition's worker")
