"""Running the commands in this process, or in another."""

import importlib
import json
import shlex
import signal
import subprocess
import sys
from pathlib import Path


def _module(command):
    return f"cpmrx.cli.{command.removeprefix('cpm')}"


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


class Shell:
    def __init__(self, capsys):
        self._capsys = capsys

    def run(self, line):
        command, *argv = shlex.split(line)
        self.status = importlib.import_module(_module(command)).main(argv)
        self.out, self.err = self._capsys.readouterr()
        return self.status

    def ok(self, *lines):
        for line in lines:
            assert self.run(line) == 0, self.err
        return self.out

    def json(self, line):
        return json.loads(self.ok(f"{line} --json"))

    def refuses(self, line, cause):
        """Exit 2, one line that names the cause, and no file touched."""
        before = contents()
        assert self.run(line) == 2, self.out
        assert len(self.err.splitlines()) == 1, self.err
        assert cause in self.err
        assert not self.out
        assert contents() == before


def default_signals():
    """A background job or nohup would have a child ignore these."""
    for ending in (signal.SIGINT, signal.SIGHUP):
        signal.signal(ending, signal.SIG_DFL)


def spawn(line, **options):
    command, *argv = shlex.split(line)
    code = f"import sys, {_module(command)} as cli; sys.exit(cli.main())"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", code, *argv], **pipes | options)
