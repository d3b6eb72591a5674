"""Writes small studies, runs the real command on them, and reads their results."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

CALIBRATE = str(Path(sys.executable).with_name("calibrate"))
DATA = Path(__file__).parent / "data"

BOWL = 'awk -v x="$x" -v y="$y" \'BEGIN { printf "%.17g\\n", (x - 0.3)^2 + (y - 0.6)^2 }\' > "$2"'
"""The end of a classic simulator: a bowl whose lowest point is (0.3, 0.6)."""
XY = '<variable name="x" minimum="0" maximum="1"{0}/>\n<variable name="y" minimum="0" maximum="1"{0}/>'


def need(program):
    """The path of an outside program. The test is skipped where it is absent."""
    return shutil.which(program) or pytest.skip(f"{program} is not installed")


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
    return value


def alive(pid):
    """Whether a process runs. One that only waits to be reaped does not."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] not in "ZX"
    except OSError:
        return not Path("/proc").is_dir() and subprocess.run(["kill", "-0", str(pid)], check=False).returncode == 0


class Folder:
    def __init__(self, path):
        self.path = path
        self.scratch = path.with_name(path.name + "-scratch")
        self.results = path / "input.results"
        self.environment = {**os.environ, "TMPDIR": str(self.scratch), "STUDY": str(path)}
        self._started = []
        path.mkdir(parents=True)
        self.scratch.mkdir()

    def __truediv__(self, name):
        return self.path / name

    def write(self, name, content):
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def script(self, name, body):
        self.write(name, f"#!/bin/sh\n{body}\n").chmod(0o755)

    def classic(self, attributes, before="", *, body=BOWL, variables=None, each="", children=""):
        """A study of x and y. Its simulator has them as $x and $y, logs each call, and does `before`, then `body`."""
        self.write("point.in", "@value1@ @value2@\n")
        self.script("simulator", f'read x y seed < "$1"\necho "$x $y" >> "$STUDY/calls"\n{before}\n{body}')
        self.write(
            "input.xml",
            f'<calibrate simulator="simulator" {attributes}>\n<experiment name="only" template1="point.in"/>\n'
            f"{variables or XY.format(' ' + each)}\n{children}</calibrate>\n",
        )

    def edit(self, old, new, name="input.xml"):
        text = (self / name).read_text()
        assert old in text
        (self / name).write_text(text.replace(old, new))

    def start(self, *arguments, prefix=(), **options):
        """Start `calibrate ARGUMENTS` in the folder, in a process group of its own."""
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "cwd": self.path, "text": True, **options}
        command = [*prefix, CALIBRATE, *map(str, arguments)]
        self._started.append(subprocess.Popen(command, env=self.environment, start_new_session=True, **options))
        return self._started[-1]

    def command(self, *arguments, status=0, **options):
        process = self.start(*arguments, **options)
        out, err = process.communicate()
        assert "Traceback" not in (err or "") and "Calibrator itself" not in (err or ""), err
        assert process.returncode == status, f"{out}\n{err}"
        return subprocess.CompletedProcess(process.args, process.returncode, out, err)

    def run(self, *arguments, **options):
        return self.command("--no-report", *arguments, "input.xml", **options)

    def lines(self, name):
        return (self / name).read_text().splitlines() if (self / name).exists() else []

    @property
    def calls(self):
        return self.lines("calls")

    @property
    def summary(self):
        return json.loads((self.results / "summary.json").read_text())

    def table(self, name="evaluations.csv"):
        with open(self.results / name, newline="", encoding="utf-8") as stream:
            return list(csv.DictReader(stream))

    @property
    def variables(self):
        return (self.results / "variables").read_text()

    @property
    def journalled(self):
        """The evaluations in the journal so far."""
        lines = self.lines("input.results/journal.jsonl")
        return [json.loads(line) for line in lines if line.startswith('{"id"') and line.endswith("}")]

    @property
    def litter(self):
        return [*self.scratch.iterdir(), *self.path.glob("cal????????-*")]

    def close(self):
        for process in self._started:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            with process:
                pass
