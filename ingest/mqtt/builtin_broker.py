"""A broker on loopback for a first run. It stores nothing and never redelivers.

It runs as a child process, so that its Python takes no time from counting. The child ends when
its standard input closes, and so never outlives a service that was killed.
"""

import os
import socket
import subprocess
import sys

_HOST = "127.0.0.1"
_READY = b"ready\n"


class BuiltinBroker:
    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None

    def start(self, port: int = 1883) -> str:
        """Return the broker's URL once it listens. Port 0 takes any free one."""
        try:
            with socket.create_server((_HOST, port)) as trial:
                port = trial.getsockname()[1]
        except OSError as error:
            raise ValueError(
                f"the built-in broker cannot listen on {_HOST}:{port} "
                f"({os.strerror(error.errno or 0)}). If a broker already runs there, name it in "
                f'the site file: [mqtt] url = "mqtt://{_HOST}:{port}"'
            ) from None
        self._child = child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(port)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C reaches the service first, which then stops it.
        )
        assert child.stdout is not None
        if (answer := child.stdout.readline()) != _READY:
            self.stop()
            cause = answer.decode(errors="replace").strip() or "its process ended"
            raise ValueError(f"the built-in broker did not start: {cause}")
        return f"mqtt://{_HOST}:{port}"

    def stop(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            with child:
                child.kill()


def _serve(port: int) -> None:
    import asyncio
    import logging

    from amqtt.broker import Broker

    async def run() -> None:
        config = {
            "listeners": {"default": {"type": "tcp", "bind": f"{_HOST}:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
        broker = Broker(config)
        await broker.start()
        os.write(sys.stdout.fileno(), _READY)
        await asyncio.to_thread(sys.stdin.buffer.read)
        os._exit(0)

    logging.disable()
    asyncio.run(run())


if __name__ == "__main__":
    try:
        _serve(int(sys.argv[1]))
    except Exception as failure:
        print(failure)
