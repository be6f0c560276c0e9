"""Child processes that each have a log, and that end, with their own children, when the owner does."""

import os
import random
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

HOST = "127.0.0.1"

# The shell kills its whole process group when the service ends, or when its input does, which it does however we die.
_GUARD = 'exec 3<&0; (read -r _ <&3; kill -s KILL 0) & "$@" </dev/null 3<&-; kill -s KILL 0'


def free_ports() -> Iterator[int]:
    """Below the range that the system hands out, so that no service takes another's port by chance."""
    for port in range(random.randrange(15_000, 30_000), 32_000):
        with socket.socket() as probe:
            try:
                probe.bind((HOST, port))
            except OSError:
                continue
        yield port


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


class Processes:
    def __init__(self, logs: Path) -> None:
        self._logs = logs
        self.running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, command: Sequence[object], **environment: str) -> None:
        with open(self._logs / f"{name}.log", "ab") as log:
            self.running[name] = subprocess.Popen(
                ["sh", "-c", _GUARD, name, *map(str, command)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=os.environ | environment,
                start_new_session=True,
            )

    def wait_for(self, what: str, ready: Callable[[], object], seconds: float = 180) -> None:
        deadline = time.monotonic() + seconds
        while not ready():
            for name, process in self.running.items():
                if process.poll() is not None:
                    tail = (self._logs / f"{name}.log").read_text(errors="replace")[-3000:]
                    raise RuntimeError(f"{name} ended while waiting for {what}:\n{tail}")
            if time.monotonic() > deadline:
                raise TimeoutError(f"waited {seconds:.0f} s for {what}. The logs are in {self._logs}.")
            time.sleep(0.2)

    def kill(self, name: str) -> None:
        process = self.running.pop(name)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()

    def kill_all(self) -> None:
        for name in list(self.running):
            self.kill(name)
