"""Commands that start as forks of ``startup/fork_server.py``."""

import os
import pickle
import signal
import subprocess
import sys

from tests.helpers import ROOT, wait_for

STARTUP = ROOT / "tests" / "startup"


class ForkServer:
    """The server, as the tests see it. It ends when its input is closed."""

    def __init__(self):
        command = [sys.executable, "-P", STARTUP / "fork_server.py"]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def ask(self, *request):
        self.process.stdin.write(pickle.dumps(request))
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)


class Forked:
    """The command ``python ARGUMENTS``, with those parts of ``subprocess.Popen`` that the tests use.

    Its output goes to files. So a read does not wait for it: use ``wait_for(process.stdout.readline)``.
    """

    def __init__(self, server, arguments, folder, env=None, encoding="utf-8"):
        self._server, self.returncode = server, None
        outputs = [folder / "out", folder / "err"]
        self.stdout, self.stderr = (path.open("w+", encoding=encoding) for path in outputs)
        self.pid = server.ask("start", arguments, os.getcwd(), dict(env or os.environ), outputs)

    def communicate(self, timeout=600):
        if self.returncode is not None:
            return "", ""
        wait_for(self._has_ended, timeout)
        with self.stdout, self.stderr:
            return self.stdout.read(), self.stderr.read()

    def terminate(self):
        os.kill(self.pid, signal.SIGTERM)

    def _has_ended(self):
        self.returncode = self._server.ask("exit code", self.pid)
        return self.returncode is not None
