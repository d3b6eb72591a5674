"""Follows the worked example of docs/wrapping.md word for word."""

import os
import re
import subprocess
import sys
from pathlib import Path

GUIDE = Path(__file__).parents[2] / "docs" / "wrapping.md"


def test_the_worked_example_prints_what_the_guide_shows(tmp_path):
    text = GUIDE.read_text().partition("\n## The command")[0]
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed, shown = "", 0
    for name, language, block in re.findall(r"(?:as `(\S+)`:\n\n)?```(\w+)\n(.*?)```", text, re.DOTALL):
        if name:
            (tmp_path / name).write_text(block)
        elif language == "sh":
            done = subprocess.run(block, shell=True, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            printed = done.stdout
        else:
            for line in block.splitlines():
                assert re.search(".*".join(map(re.escape, line.split("…"))), printed), f"{line}\nis not in\n{printed}"
            shown += 1
    assert shown == 2
    for name in ("report.html", "evaluations.csv", "best"):
        assert (tmp_path / "input.results" / name).exists()
