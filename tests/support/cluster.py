"""A cluster on loopback: real servers, and each worker and dashboard a process of its own."""

import re
import secrets
import signal
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psycopg
import trustme

from spanlife.core.secrets import Secret
from spanlife.ingest.amqp import topology
from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.settings import MqttSettings
from spanlife.service.cli.options import open_ledger
from spanlife.service.cluster.cluster import nodes_of
from spanlife.service.cluster.local.demo import cluster_table
from spanlife.service.cluster.local.rabbitmq import USER, LocalRabbitMQ
from spanlife.service.site_file import load_site
from support.commands import command
from support.servers import HOST, free_port, wait_until
from support.service import Running


def bridge_text(name, details=("weld",), keys="", own=""):
    """Each detail has a gauge of its own: g1, g2 and so on."""
    return f"[bridges.{name}]\n{own}" + "".join(
        f'[bridges.{name}.gauges.g{number}]\nunit = "microstrain"\nrate_hz = 100\n'
        f'[bridges.{name}.details.{detail}]\ngauge = "g{number}"\ncurve = "en1993:71"\n{keys}'
        for number, detail in enumerate(details, 1)
    )


@contextmanager
def broker_with_tls(folder):
    authority, port, mqtt_port = trustme.CA(), free_port(), free_port()
    authority.cert_pem.write_to_path(ca := folder / "ca.pem")
    authority.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(
        pem := folder / "own.pem"
    )
    shipped = (Path(__file__).parents[2] / "deploy/cluster/rabbitmq.conf").read_text()
    shipped = re.sub(r"/etc/rabbitmq/\S+", str(pem), shipped)
    shipped = shipped.replace("= 5671", f"= {HOST}:{port}").replace(
        "= 8883", f"= {HOST}:{mqtt_port}"
    )
    settings = [line for line in shipped.splitlines() if re.match(r"\S*ssl\S* =", line)]
    with LocalRabbitMQ(folder, settings=settings) as broker:
        broker.tls_port, broker.mqtts_port, broker.ca_file = port, mqtt_port, ca
        yield broker


class Rig(ExitStack):
    """With a new database. Its queues are deleted at the end."""

    def __init__(self, folder, broker, postgres, text, partitions=2):
        super().__init__()
        self.folder, self.broker, self.postgres = folder, broker, postgres
        self.database, self.partitions = f"cluster_{secrets.token_hex(4)}", partitions
        self.site, self.text = folder / "site.toml", text
        self.workers = {}
        with psycopg.connect(postgres.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {self.database}")
        self.write(text)
        self._nodes = nodes_of(load_site(self.site).cluster)

    def __enter__(self):
        self.callback(self._delete_queues)
        return self

    def write(self, text, path=None, *, broker_urls=None, database_port=None):
        urls = broker_urls or self.broker.urls(), self.postgres.url(self.database, database_port)
        (path or self.site).write_text(text + cluster_table(*urls, self.partitions))
        return path or self.site

    def init(self):
        return command("cluster", "init", self.site)

    def worker(self, name, *flags, site=None, wait=True):
        arguments = "worker", site or self.site, "--name", name, *flags
        self.workers[name] = self._run(Running(*arguments, log=self.folder / f"{name}.log"), wait)
        return self.workers[name]

    def serve(self, name="serve", site=None, wait=True):
        return self._run(Running("serve", site or self.site, log=self.folder / f"{name}.log"), wait)

    def mqtt(self, node=0, user=USER, password=None):
        url = f"mqtt://{HOST}:{self.broker.nodes[node].mqtt_port}"
        return MqttSettings(url=url, user=user, password=Secret(password or self.broker.password))

    def publish(self, *messages, **login):
        with Publisher(self.mqtt(**login), patience_s=5 if login else 60) as logger:
            for topic, payload in messages:
                logger.publish(topic, payload)

    def ledger(self):
        return open_ledger(self.site, None, catch_up=False)

    def sql(self, query):
        url = self.postgres.url(self.database)
        with psycopg.connect(url, autocommit=True, options="-c search_path=spanlife") as connection:
            found = connection.execute(query)
            return found.fetchall() if found.description else []

    def writers(self):
        """By partition, the name of the worker that last committed."""
        rows = self.sql("SELECT number, writer FROM partitions WHERE number >= -1")
        return {number: writer and writer.split()[0] for number, writer in rows}

    def wait_for_writers(self, wanted, timeout_s=60):
        wait_until(lambda: set(self.writers().values()) == set(wanted), timeout_s, f"{wanted}")

    def freeze_in_transaction(self, name):
        """Stop a worker at a moment when it holds a partition's lock."""
        process, deadline_s = self.workers[name].process, time.monotonic() + 60
        own = f"SELECT number FROM partitions WHERE number >= 0 AND writer LIKE '{name} %'"
        url = self.postgres.url(self.database)
        with psycopg.connect(url, autocommit=True, options="-c search_path=spanlife") as connection:

            def holds_lock():
                query = f"{own} AND number NOT IN ({own} FOR SHARE SKIP LOCKED)"
                return connection.execute(query).fetchall()

            while time.monotonic() < deadline_s:
                if holds_lock():
                    process.send_signal(signal.SIGSTOP)
                    time.sleep(0.1)  # A commit that it had already sent ends meanwhile.
                    if holds_lock():
                        return
                    process.send_signal(signal.SIGCONT)
        raise TimeoutError(f"{name} was never caught in a transaction")

    def channel(self):
        return self.enter_context(self._nodes.connected("test")).channel()

    def _run(self, process, wait):
        process.start(wait=False)
        self.callback(process.kill)
        if wait:
            wait_until(process.is_healthy, 120, "a healthy process")
        return process

    def _delete_queues(self):
        with self._nodes.connected("test") as connection:
            channel = connection.channel()
            for number in range(-1, self.partitions):
                channel.queue_delete(topology.queue_of(number))


def metric(process, name):
    """The sum over its labels."""
    text = process.request("/metrics")[1]
    return sum(map(float, re.findall(rf"^spanlife_{name}(?:{{.*}})? (\S+)", text, re.MULTILINE)))
