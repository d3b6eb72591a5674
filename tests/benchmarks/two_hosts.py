"""One study across two hosts, under both MPI libraries. Run, as root: python -m tests.benchmarks.two_hosts

Each host is a set of Linux namespaces with its own name, network, shared memory, scratch space and results folder.
A virtual cable joins the two, and they have no other network. The history must be that of a local run.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.launchers import LAUNCHERS, ROOT
from tests.studies import CALIBRATE, XY

HOSTS = {"first": "10.213.0.1", "second": "10.213.0.2"}
EVALUATIONS = 200

MODEL = """#!/bin/sh
uname -n >> "$STUDY/hosts.log"
sleep 0.05
awk "BEGIN { print ($1 - 0.3)^2 + ($2 - 0.6)^2 }"
"""


def enter(host):
    return ["nsenter", "--target", str(host.pid), "--net", "--uts", "--mount"]


def within(host, script):
    return subprocess.run([*enter(host), "sh", "-ec", script], check=True, stdout=subprocess.PIPE, text=True).stdout


def make_hosts(folder, stack):
    """A host lives as long as the process that holds its namespaces, and that as long as our pipe to it."""
    (folder / "hosts").write_text("127.0.0.1 localhost\n" + "".join(f"{ip} {name}\n" for name, ip in HOSTS.items()))
    hosts = []
    for name in HOSTS:
        command = ["unshare", "--net", "--uts", "--mount", "sh", "-c", "echo; exec cat"]
        hosts.append(stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)))
        if not hosts[-1].stdout.readline():
            sys.exit("this system does not allow namespaces")
        own = "; ".join(f"mount -t tmpfs none {path}" for path in ("/dev/shm", folder / "scratch", folder / "out"))
        within(hosts[-1], f"hostname {name}; mount --bind {folder}/hosts /etc/hosts; {own}; ip link set lo up")
        within(hosts[-1], "mount -t sysfs none /sys")  # MPI looks for its networks there.
    within(hosts[0], f"ip link add cable type veth peer name cable netns {hosts[1].pid}")
    for host, address in zip(hosts, HOSTS.values(), strict=True):
        within(host, f"ip address add {address}/24 dev cable; ip link set cable up")
    for host in hosts:  # The kernel may take a second to notice the link, and UCX passes over one that is down.
        within(host, "until grep -qx up /sys/class/net/cable/operstate; do sleep 0.05; done")
    # It stands in for ssh, and there is only one other host to go to.
    (folder / "remote").write_text(
        f'#!/bin/sh\nwhile [ "${{1#-}}" != "$1" ]; do shift; done; shift\nexec {" ".join(enter(hosts[1]))} sh -c "$*"\n'
    )
    (folder / "remote").chmod(0o755)
    return hosts


def main():
    if os.geteuid() or not all(map(shutil.which, ("ip", "nsenter", "unshare", LAUNCHERS["openmpi"][0]))):
        sys.exit("this needs root, ip, nsenter, unshare and Open MPI")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))
        for name in ("scratch", "out"):
            (folder / name).mkdir()
        (folder / "model").write_text(MODEL)
        (folder / "model").chmod(0o755)
        (folder / "input.xml").write_text(
            f'<calibrate command="model @x@ @y@" algorithm="cmaes" npopulation="12" budget="{EVALUATIONS}">'
            f'<experiment name="e"/>{XY.format("")}</calibrate>'
        )
        environment = {**os.environ, **ROOT, "STUDY": str(folder), "TMPDIR": str(folder / "scratch")}
        environment["UCX_TLS"] = "tcp,self"  # UCX knows a host by its kernel, which these two share.

        def calibrate(prefix, output):
            (folder / "hosts.log").write_text("")
            command = [*prefix, CALIBRATE, "-q", "--no-report", "-t", "1", "-o", folder / output, folder / "input.xml"]
            subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True, timeout=100)

        calibrate([], "local")
        expected = (folder / "local/variables").read_text()
        first, second = make_hosts(folder, stack)
        options = {
            "mpich": ["-launcher", "ssh", "-launcher-exec", folder / "remote", "-hosts", "first:2,second:2"],
            "openmpi": ["--mca", "plm_rsh_agent", folder / "remote", "--host", "first:2,second:2"],
        }
        good = True
        for library, launcher in LAUNCHERS.items():
            calibrate([*enter(first), *launcher, *options[library], "-n", "4"], f"out/{library}")
            runs = Counter((folder / "hosts.log").read_text().split())
            same = within(first, f"cat {folder}/out/{library}/variables") == expected
            left = within(second, f"ls {folder}/out; find {folder}/scratch -name 'cal*'").split()
            print(f"{library}: runs {dict(runs)}; history as in a local run: {same}; left on the second host: {left}")
            good &= same and not left and runs.keys() == HOSTS.keys() and runs.total() == len(expected.splitlines())
    sys.exit(not good)


if __name__ == "__main__":
    main()
