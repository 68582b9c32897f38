"""The recipes in deploy/, with stand-ins for what they need."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd

import dkmer
from tests import plain
from tests.conftest import PLAIN_ENVIRONMENT
from tests.faults.test_cluster import DEPLOY

# A job waits for longer than an adaptive cluster takes to give up a worker.
SBATCH = """#!/bin/sh
job=$(mktemp -p "$QUEUE") && cp "$1" "$job"
setsid sh -c 'sleep 6; echo "started $$" >> "$QUEUE/log"; exec bash "$0"' "$job" >/dev/null 2>&1 &
echo "submitted $!" >> "$QUEUE/log"
echo "Submitted batch job $!"
"""
SCANCEL = """#!/bin/sh
echo "cancelled $1" >> "$QUEUE/log"
kill -- "-$1" 2>/dev/null || kill "-$1" || true
"""


def test_jobqueue_keeps_its_job_while_that_waits(genomes, here):
    queue = here / "queue"
    queue.mkdir()
    for name, script in {"sbatch": SBATCH, "scancel": SCANCEL}.items():
        (queue / name).write_text(script)
        (queue / name).chmod(0o755)
    places = {"QUEUE": str(queue), "PATH": f"{queue}{os.pathsep}{os.environ['PATH']}"}
    arguments = "g", "g.zarr", "pairs.tsv", "--jobs", "1", "--cores", "2", "--memory", "2GB"
    recipe = [sys.executable, DEPLOY / "jobqueue.py", *arguments]
    done = subprocess.run(recipe, env=PLAIN_ENVIRONMENT | places, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr
    events = Path(queue, "log").read_text().split()[::2]
    assert events[:2] == ["submitted", "started"]
    assert events[-1] == "cancelled"
    wanted = plain.counts_in(dkmer.compare("g.zarr").pairs())
    assert (len(wanted), plain.counts_in(pd.read_table("pairs.tsv"))) == (15, wanted)
