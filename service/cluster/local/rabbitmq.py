"""RabbitMQ nodes of one's own, on loopback, with a random password."""

import os
import secrets
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from spanlife.service.cluster.local.programs import HOST, free_port, is_listening, program, wait_for

USER = "spanlife"
_ERLANG_FLAGS = (
    "+S 1:1 +sbwt none +sbwtdcpu none +sbwtdio none -start_epmd false "
    "-kernel inet_dist_use_interface {127,0,0,1}"
)


class Node:
    """Keeps its ports and its files through `kill` and `start`."""

    def __init__(self, folder: Path, shared: dict[str, str]) -> None:
        folder.mkdir(parents=True)
        self.name, self.folder, self.log = f"{folder.name}@localhost", folder, folder / "log"
        self.port, self.mqtt_port = free_port(), free_port()
        self.process: subprocess.Popen[bytes] | None = None
        (folder / "plugins").write_text("[rabbitmq_mqtt].\n")
        self.environment = shared | {
            "RABBITMQ_NODENAME": self.name,
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
            "RABBITMQ_MNESIA_BASE": str(folder / "data"),
            "RABBITMQ_LOG_BASE": str(folder),
            "RABBITMQ_LOGS": "-",
            "RABBITMQ_PID_FILE": str(folder / "pid"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": _ERLANG_FLAGS,
        }

    def start(self) -> None:
        """It does not wait, since a node may need the others to come up."""
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [program("rabbitmq-server")],
                env=self.environment,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def is_up(self) -> bool:
        """One that has given up waiting for the others is started again."""
        if self.process is None or self.process.poll() is not None:
            self.start()
        return is_listening(self.port) and is_listening(self.mqtt_port)

    def send_signal(self, number: int) -> None:
        """Signal its whole process group, since the command is a shell script around the node."""
        if self.process and self.process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, number)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)
        if self.process:
            self.process.wait()
        wait_for(lambda: not is_listening(self.port), "the end of RabbitMQ", self.log)


class LocalRabbitMQ:
    def __init__(self, folder: Path, nodes: int = 1, settings: Sequence[str] = ()) -> None:
        programs, self._epmd_port = program("rabbitmq-server").parent, free_port()
        self.password = secrets.token_hex(16)
        shared = {
            "PATH": os.pathsep.join([str(programs), os.defpath]),
            "HOME": str(folder),
            "LANG": "C.UTF-8",
            "ERL_EPMD_PORT": str(self._epmd_port),
        }
        self.nodes = [Node(folder / f"node{number}", shared) for number in range(nodes)]
        (cookie := folder / ".erlang.cookie").write_text(secrets.token_hex(16))
        cookie.chmod(0o400)
        for node in self.nodes:
            lines = [*self._settings(node), *settings]
            (node.folder / "rabbitmq.conf").write_text("\n".join(lines) + "\n")

    def __enter__(self) -> Self:
        self._epmd = subprocess.Popen(
            [program("epmd"), "-address", HOST, "-port", str(self._epmd_port)],
            start_new_session=True,
        )
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for node in self.nodes:
            node.kill()
        self._epmd.kill()
        self._epmd.wait()

    def start(self) -> None:
        """Start the nodes that are not running, and wait until all listen."""
        wait_for(
            lambda: False not in [n.is_up() for n in self.nodes], "RabbitMQ", self.nodes[0].log
        )

    def urls(self) -> list[str]:
        return [f"amqp://{USER}:{self.password}@{HOST}:{node.port}" for node in self.nodes]

    def control(self, *arguments: str) -> str:
        """Run `rabbitmqctl`, and return what it prints."""
        command = [str(program("rabbitmqctl")), "-n", self.nodes[0].name, *arguments]
        done = subprocess.run(
            command, env=self.nodes[0].environment, capture_output=True, text=True
        )
        if done.returncode:
            raise ValueError(f"rabbitmqctl {arguments[0]}: {done.stderr or done.stdout}")
        return done.stdout

    def import_definitions(self, file: Path) -> None:
        """The command returns before the broker has them. The policy is the last that it takes."""
        self.control("import_definitions", str(file))
        wait_for(
            lambda: "spanlife" in self.control("list_policies"), "the policy", self.nodes[0].log
        )

    def _settings(self, node: Node) -> list[str]:
        return [
            f"listeners.tcp.1 = {HOST}:{node.port}",
            f"mqtt.listeners.tcp.1 = {HOST}:{node.mqtt_port}",
            f"distribution.listener.interface = {HOST}",
            f"default_user = {USER}",
            f"default_pass = {self.password}",
            "mqtt.allow_anonymous = false",
            "mqtt.durable_queue_type = quorum",
            "net_ticktime = 10",
            "cluster_partition_handling = pause_minority",
            "cluster_formation.peer_discovery_backend = classic_config",
            *(
                f"cluster_formation.classic_config.nodes.{number} = {one.name}"
                for number, one in enumerate(self.nodes, 1)
            ),
        ]
