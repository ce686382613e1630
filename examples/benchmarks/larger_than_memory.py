"""Fit Parquet data larger than the workers' memory:  python examples/benchmarks/larger_than_memory.py [--gigabytes 6.4]

It writes the data to a temporary folder, and fits the entropy ATT on a local cluster of two workers with 1 GB each: on
a tenth of the files, on all, and on all while one of its workers is killed. It needs the extra `dask`.
"""

import argparse
import logging
import math
import tempfile
import threading
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from dask.distributed import Client, LocalCluster
from speed import design

import balancing

ROWS_PER_FILE, TERMS = 250_000, 20
COVARIATES = [f"x{j}" for j in range(TERMS)]


def write_file(folder, number):
    x, d = design(ROWS_PER_FILE, TERMS, seed=number)
    y = x.sum(axis=1) + 2 * d + np.random.default_rng([number, 1]).standard_normal(len(d))
    path = Path(folder) / f"{number:05}.parquet"
    pd.DataFrame(x, columns=COVARIATES).assign(treat=d, y=y).to_parquet(path, use_dictionary=False)
    return path


def watch_memory(cluster, peaks, stop):
    while not stop.wait(0.02):
        for role, pid in [
            ("client", None),
            *(("worker", worker.pid) for worker in cluster.workers.values() if worker.pid),
        ]:
            try:
                peaks[role] = max(peaks.get(role, 0), psutil.Process(pid).memory_info().rss)
            except psutil.NoSuchProcess:
                continue


def measure(name, cluster, files):
    """Print one row of the table, and return the seconds and the answer."""
    peaks, stop = {}, threading.Event()
    threading.Thread(target=watch_memory, args=(cluster, peaks, stop), daemon=True).start()
    started = time.perf_counter()
    fit = balancing.balance(dd.read_parquet(files), "treat", COVARIATES, estimand="ATT")
    seconds = time.perf_counter() - started
    effect = fit.effect("y")
    stop.set()
    print(
        f"| {name} | {sum(path.stat().st_size for path in files) / 1e9:.2f} GB | {len(files) * ROWS_PER_FILE:,} | "
        f"{seconds:.1f} s | {fit.passes} | {time.perf_counter() - started - seconds:.1f} s | "
        f"{peaks['worker'] / 1e6:.0f} MB | {peaks['client'] / 1e6:.0f} MB | {effect.estimate:.10f} |",
        flush=True,
    )
    return seconds, np.r_[fit.coefficients[0], effect.estimate, effect.std_error]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=6.4)
    count = 10 * math.ceil(parser.parse_args().gigabytes * 1e9 / (ROWS_PER_FILE * (TERMS + 1) * 8) / 10)
    settings = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB", "silence_logs": logging.CRITICAL}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(host="127.0.0.1", dashboard_address=None, local_directory=folder, **settings) as cluster,
        Client(cluster) as client,
    ):
        files = client.gather(client.map(write_file, [folder] * count, range(count)))
        print("| Run | Parquet | Rows | Fit | Passes | `effect()` | Peak of a worker | Peak of the client | Effect |")
        measure("A tenth", cluster, files[: count // 10])
        seconds, answer = measure("All", cluster, files)
        victim = psutil.Process(cluster.workers[0].pid)
        threading.Timer(seconds / 2, victim.kill).start()
        _, again = measure("All, a worker killed", cluster, files)
        assert not victim.is_running(), "The worker outlived the fit."
        print(f"Largest change in a coefficient, the effect or its standard error: {np.abs(again - answer).max():.1e}")


if __name__ == "__main__":
    main()
