"""A cluster on three hosts, which are network namespaces that reach nothing but each other."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.conftest import PLAIN_ENVIRONMENT
from tests.faults.test_elastic import PAIRS, wait_until
from tests.faults.test_interruptions import content, strays

ADDRESSES = {"head": "10.0.0.1", "early": "10.0.0.2", "late": "10.0.0.3"}
SCHEDULER = f"tcp://{ADDRESSES['head']}:8786"
NO_PAGES = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
# By default, Dask gives a silent worker five minutes.
SETTINGS = {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "6s"}


class Hosts:
    """The head has a bridge, and each other host has a link to it."""

    def __init__(self):
        self._processes = []

    def connect(self):
        self._ip("head", "link add hub up type bridge")
        self._ip("head", f"address add {ADDRESSES['head']}/24 dev hub")
        for host, address in ADDRESSES.items():
            self._ip(host, "link set lo up")
            if host != "head":
                self._ip("head", f"link add {host} type veth peer name wire netns {named(host)}")
                self._ip("head", f"link set {host} master hub up")
                self._ip(host, f"address add {address}/24 dev wire")
                self._ip(host, "link set wire up")

    def set_link(self, host, state):
        self._ip("head", f"link set {host} {state}")

    def start(self, host, *arguments):
        command = ["ip", "netns", "exec", named(host), sys.executable, "-m", *arguments]
        with open(f"{arguments[1]}-{host}.log", "w") as log:
            process = subprocess.Popen(command, env=PLAIN_ENVIRONMENT | SETTINGS, stderr=log)
        self._processes.append(process)
        return process

    def start_worker(self, host):
        place = SCHEDULER, "--host", ADDRESSES[host], *NO_PAGES
        self.start(host, "dask", "worker", *place, "--nthreads", "1", "--no-nanny")

    def stop(self):
        for process in self._processes:
            process.kill()
            process.wait()

    def _ip(self, host, words):
        subprocess.run(["ip", "-n", named(host), *words.split()], check=True)


def named(host):
    return f"dkmer-{os.getpid()}-{host}"


@pytest.fixture
def hosts(here):
    if not shutil.which("ip"):
        pytest.skip("needs iproute2")
    made, hosts = [], Hosts()
    try:
        for host in ADDRESSES:
            if subprocess.run(["ip", "netns", "add", named(host)], capture_output=True).returncode:
                pytest.skip("needs the right to make network namespaces")
            made.append(named(host))
        hosts.connect()
        yield hosts
    finally:
        hosts.stop()
        for name in made:
            subprocess.run(["ip", "netns", "delete", name], check=True)


def finished_tasks():
    return len(list(Path().glob("out.zarr/.dkmer-scratch-*/done-*")))


def test_a_job_outlasts_a_cut_link_a_late_worker_and_a_link_that_comes_back(hosts, genomes):
    hosts.start("head", "dask", "scheduler", "--host", ADDRESSES["head"], *NO_PAGES)
    hosts.start_worker("early")
    wait_until(lambda: "Registered to" in Path("worker-early.log").read_text())
    options = "--scaled", "1", "--chunk-size", "60", "--scheduler", SCHEDULER
    job = hosts.start("head", "dkmer", "sketch", "g", "-o", "out.zarr", *options)
    wait_until(finished_tasks)

    hosts.set_link("early", "down")
    hosts.start_worker("late")
    wait_until(lambda: "Registered to" in Path("worker-late.log").read_text())
    before = finished_tasks()
    wait_until(lambda: finished_tasks() > before + 10)

    hosts.set_link("late", "down")
    time.sleep(1.5)
    assert job.poll() is None
    hosts.set_link("late", "up")

    assert job.wait(120) == 0, Path("sketch-head.log").read_text()
    assert (content("out.zarr"), strays()) == (PAIRS, set())
    log = Path("scheduler-head.log").read_text().splitlines()
    removed = [line for line in log if "Remove worker" in line]
    assert [ADDRESSES["early"] in line for line in removed] == [True]
