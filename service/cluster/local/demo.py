"""`spanlife cluster demo`: real servers, two workers and a dashboard, all on loopback."""

import json
import logging
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from spanlife.core.secrets import Secret
from spanlife.ingest.settings import MqttSettings
from spanlife.service import serve
from spanlife.service.cluster import logins
from spanlife.service.cluster.cluster import Cluster
from spanlife.service.cluster.dashboard import ClusterDashboard
from spanlife.service.cluster.local.postgres import LocalPostgres
from spanlife.service.cluster.local.programs import HOST, free_port
from spanlife.service.cluster.local.rabbitmq import LocalRabbitMQ
from spanlife.service.demo import FastClock, Simulator
from spanlife.service.demo.site import write_site
from spanlife.service.site_file import load_site

log = logging.getLogger(__name__)

_WORKERS, _PARTITIONS, _PAST_DAYS = 2, 4, 2
_SPANLIFE = [sys.executable, "-P", "-c", "from spanlife.service.cli import main; main()"]


def run_demo(listen: str) -> None:
    serve.log_to_stderr()
    listener = serve.listen_on(listen)
    # So that the servers are ended too, if the demo is ended while they start.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="spanlife-demo-")))
        log.info("Starting PostgreSQL and RabbitMQ")
        database = stack.enter_context(LocalPostgres())
        broker = stack.enter_context(LocalRabbitMQ(folder / "rabbitmq"))
        with (site := write_site(folder)).open("a", encoding="utf-8") as text:
            text.write(cluster_table(broker.urls(), database.url(), _PARTITIONS))
        with Cluster(file := load_site(site), create=True) as cluster:
            cluster.apply(file, "demo")
        passwords = logins.write_logins(file, "/", folder / "logins")
        broker.import_definitions(folder / "logins" / logins.DEFINITIONS)
        url = f"mqtt://{HOST}:{broker.nodes[0].mqtt_port}"
        loggers = {
            bridge: MqttSettings(url=url, user=logins.user_of(bridge), password=Secret(password))
            for bridge, password in passwords.items()
        }
        for number in range(1, _WORKERS + 1):
            stack.enter_context(_worker(site, number))
        log.info("Kill a worker, and watch the Service page. To add one: spanlife worker %s", site)
        dashboard = ClusterDashboard(site, simulated=True)
        with dashboard.serving(listener), Simulator(dashboard, FastClock(1), _PAST_DAYS, loggers):
            dashboard.run()


def cluster_table(broker_urls: list[str], database_url: str, partitions: int) -> str:
    keys = {"broker_url": broker_urls, "database_url": database_url, "partitions": partitions}
    return "\n[cluster]\n" + "".join(
        f"{key} = {json.dumps(value)}\n" for key, value in keys.items()
    )


@contextmanager
def _worker(site: Path, number: int) -> Iterator[None]:
    flags = ["--name", f"worker-{number}", "--slot", f"{number}/{_WORKERS}"]
    command = [*_SPANLIFE, "worker", str(site), "--listen", f"{HOST}:{free_port()}", *flags]
    with subprocess.Popen(command) as process:
        log.info("worker-%d is process %d", number, process.pid)
        try:
            yield
        finally:
            process.kill()
