"""The command beside pandas on one CSV:  python examples/benchmarks/command.py [--rows 500000] [--runs 3]

pandas only reads the file and writes it again. The command reads it, fits, estimates an effect and writes the rows with
their weights. Each run is a new process, and memory is its peak beyond that of a process that only imports.
It needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COVARIATES = [f"x{j}" for j in range(18)]
# Made in a process of its own, since a child's peak memory starts from its parent's.
MAKE = """
import sys, numpy as np, pandas as pd
path, kind, rows = sys.argv[1], sys.argv[2], int(sys.argv[3])
rng = np.random.default_rng(0)
data = pd.DataFrame(rng.standard_normal((rows, 18))).add_prefix("x")
data["treat"] = (rng.random(rows) < 1 / (1 + np.exp(-0.3 * data["x0"]))).astype(int)
data["y"] = data["x0"] + data["treat"] + rng.standard_normal(rows)
if kind == "mixed":
    data = data.round(6).assign(x1=rng.integers(18, 90, rows), treat=np.where(data["treat"], "yes", "no"))
    data["x2"] = rng.choice(["North", "South", "East, inner", "West"], rows)
    data["x3"] = rng.choice(["female", "male"], rows)
(data.round(4) if kind == "4 decimals" else data).to_csv(path, index=False)
"""
PANDAS = "import sys, pandas; pandas.read_csv(sys.argv[1]).to_csv(sys.argv[2], index=False)"


def measure(arguments, runs):
    """The least seconds, the least CPU seconds and the least peak in MB, over some runs of Python."""
    found = []
    for _ in range(runs):
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"This failed: {arguments}")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
        found.append((time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak))
    return [min(each) for each in zip(*found, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=500_000)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    imports = [measure(["-c", f"import {name}"], 1)[2] for name in ("pandas", "balancing.cli.analysis")]
    print("| Cells | File | Program | Seconds | CPU seconds | Time / pandas' | Memory | Memory / file |")
    print("|---|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "big.csv"), Path(folder, "out.csv")
        fit = ["-m", "balancing", "fit", source, "--treatment", "treat", "--covariates", ",".join(COVARIATES)]
        programs = {"pandas": ["-c", PANDAS, source, output], "balancing": [*fit, "--outcome", "y", "--output", output]}
        for kind in ("all digits", "4 decimals", "mixed"):
            measure(["-c", MAKE, source, kind, options.rows], 1)
            size = source.stat().st_size / 1e6
            found = {name: measure(arguments, options.runs) for name, arguments in programs.items()}
            for (name, (seconds, cpu, peak)), base in zip(found.items(), imports, strict=True):
                print(
                    f"| {kind} | {size:.0f} MB | {name} | {seconds:.1f} | {cpu:.1f} | "
                    f"{seconds / found['pandas'][0]:.2f} | {peak - base:.0f} MB | {(peak - base) / size:.1f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
