"""Sketch and compare on Slurm workers that dask-jobqueue starts, from a login node or a notebook.

    pip install "dkmer[slurm]"
    python deploy/jobqueue.py genomes/ genomes.zarr pairs.tsv --jobs 16 --interface ib0

Without --interface the cluster is on loopback, which suits only a Slurm of one node.
"""

import argparse
import os

from dask_jobqueue import SLURMCluster
from distributed import Client

import dkmer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("genomes", "store", "pairs"):
        parser.add_argument(name)
    parser.add_argument("--jobs", type=int, default=4, help="at the most")
    parser.add_argument("--cores", type=int, default=8, help="of each job")
    parser.add_argument("--memory", default="16GB", help="of each job")
    parser.add_argument("--interface", help="the cluster's own network, such as ib0")
    options = parser.parse_args()

    # These workers run only dkmer. Slurm passes the environment on to them.
    os.environ.setdefault("DKMER_REUSE_MEMORY", "1")
    network = {"interface": options.interface} if options.interface else {"host": "127.0.0.1"}
    no_pages = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with (
        SLURMCluster(
            cores=options.cores,
            # With several processes to a job, Dask would cancel each job while it still waits.
            processes=1,
            memory=options.memory,
            walltime="04:00:00",
            security=True,  # a key for this cluster alone, in a file that the nodes share
            shared_temp_directory=".",
            scheduler_options=network | {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_extra_args=no_pages + [f"--{name}={value}" for name, value in network.items()],
        ) as cluster,
        Client(cluster),
    ):
        cluster.adapt(minimum=0, maximum_jobs=options.jobs)
        dkmer.sketch(options.genomes, options.store, append=True).compare(options.pairs)


if __name__ == "__main__":
    main()
