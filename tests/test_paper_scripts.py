"""The scripts that reproduce the paper still run."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, example

import balancing

pytestmark = pytest.mark.slow


def printed_rows(script, *arguments):
    command = [sys.executable, ROOT / "examples" / "paper" / script, *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line.startswith("| ")][1:]


def test_the_first_table_without_its_slow_methods():
    rows = printed_rows("table1.py", "--replications", "1", "--skip", "Net", "kernel", "degree", "CBPS")
    errors = [float(row[2].split()[0]) for row in rows if row[0] == "Outcome network"]
    assert len(errors) == 4 and max(errors) < 0.1


def test_the_second_table():
    rows = {(row[0], row[1]): row for row in printed_rows("table2.py", "--replications", "1")}
    assert all(row[5] == "0" for row in rows.values())
    assert float(rows["riesz, degree 3", "aipw"][2].split()[0]) < 0.1


def test_riesznet_finds_the_effect():
    data = balancing.datasets.paper_simulation(1000, seed=1)
    scores = example("paper/riesznet.py")["scores"](
        *(data[each].to_numpy() for each in (["x1", "x2", "x3"], "treat", "y")), 0
    )
    assert abs(np.mean(scores["aipw"]) - 5) < 0.5
