"""``ui``: MLflow's web interface on loopback."""

import contextlib
import logging
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request

from pinchcast.cli.arguments import Arguments
from pinchcast.cli.browse import location_of
from pinchcast.errors import PinchcastError, UsageError
from pinchcast.tracking.store import Store

_HOST = "127.0.0.1"
_FIRST_PORT = 5000
_START_SECONDS = 120
# Runs the server in its own process group, and kills that group when this command's end of a pipe closes,
# which it does however the command dies.
_KEEPER = """
import os, signal, subprocess, sys, threading
server = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL)
threading.Thread(target=lambda: (sys.stdin.read(), os.killpg(0, signal.SIGKILL)), daemon=True).start()
server.wait()
os.killpg(0, signal.SIGKILL)
"""
log = logging.getLogger("pinchcast")


def run(arguments: Arguments) -> int:
    """Serve the store until interrupted, and print the link to the newest experiment's runs table."""
    location = location_of(arguments, "port")
    wanted = arguments.allow_only("store", "port").get("port", arguments.port)
    port = None if location.is_server else _free_port(wanted)
    with Store(location) as store:
        newest = store.records()[:1]
        experiment = newest[0].experiment_id if newest else store.experiment_id("pinchcast")
    page = f"/#/experiments/{experiment}/runs?workflowType=machine_learning"
    if port is None:
        print(f"{str(location).rstrip('/')}{page}")
        return 0

    log.info("Starting the MLflow UI, which takes about ten seconds. Ctrl-C stops it.")
    server = [
        sys.executable, "-m", "mlflow", "server", "--backend-store-uri", location.uri, "--no-serve-artifacts",
        "--default-artifact-root", str(location.artifact_root), "--host", _HOST, "--port", str(port),
        "--workers", "1",
    ]  # fmt: skip
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with tempfile.TemporaryFile("w+") as output, contextlib.suppress(KeyboardInterrupt):
        keeper = subprocess.Popen(
            [sys.executable, "-c", _KEEPER, *server], stdin=subprocess.PIPE, stdout=output, stderr=output,
            env=environment, cwd=location.work, start_new_session=True,
        )  # fmt: skip
        try:
            if _comes_up(keeper, port):
                print(f"http://{_HOST}:{port}{page}", flush=True)
                keeper.wait()
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(keeper.pid, signal.SIGKILL)
            keeper.communicate()
        output.seek(0)
        raise PinchcastError(
            "The MLflow server stopped. Its last words:\n" + "".join(output.readlines()[-5:])
        )
    return 0


def _free_port(wanted: str | int | None) -> int:
    if wanted is not None and not (str(wanted).isdigit() and int(wanted) < 65536):
        raise UsageError(f"port={wanted} is not valid: give a whole number from 0 to 65535.")
    for port in [*range(_FIRST_PORT, _FIRST_PORT + 20), 0] if wanted is None else [int(wanted)]:
        with contextlib.suppress(OSError), socket.create_server((_HOST, port)) as probe:
            return int(probe.getsockname()[1])
    raise UsageError(f"port={wanted} is taken or not allowed: choose another, or leave it out.")


def _comes_up(server: subprocess.Popen[bytes], port: int) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + _START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), direct.open(f"http://{_HOST}:{port}/health", timeout=2):
            return True
        time.sleep(0.2)
    return False
