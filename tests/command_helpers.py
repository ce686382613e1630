"""Running the command in this process, on a small table."""

import json
import shlex

import pytest
from click.testing import CliRunner

import balancing
from balancing.cli import main

COVARIATES = ["age", "race", "re74"]
FLAGS = "--treatment treat --covariates age,race,re74 --estimand ATT --outcome re78 --no-verify"


def small():
    """Every eighth row of lalonde, which is also what the files in data/files hold."""
    return balancing.datasets.lalonde().iloc[::8][["treat", *COVARIATES, "re78"]].reset_index(drop=True)


def library_fit(data=None, covariates=COVARIATES, **options):
    return balancing.balance(small() if data is None else data, "treat", covariates, estimand="ATT", **options)


def run(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    assert "Traceback" not in result.output
    return result


def run_json(line, status=0):
    return json.loads(run(f"{line} --json", status).stdout, parse_constant=lambda word: pytest.fail(f"{word} in JSON"))


def refusal(line):
    return run_json(line, 2)["error"]["message"]


def assert_reads_as(name, data=None, flags="", **options):
    """The command's result on a file is the library's on the frame."""
    found, fit = run_json(f"fit {name} {FLAGS} {flags}"), library_fit(data, **options)
    assert found["effect"]["estimate"] == pytest.approx(fit.effect("re78").estimate, rel=1e-7)
    assert sorted(row["sd"] for row in found["balance"]) == pytest.approx(sorted(fit.table()["sd"]), rel=1e-7)
    return found


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working directory that holds the small table as data.csv."""
    monkeypatch.chdir(tmp_path)
    small().to_csv("data.csv", index=False)
    return tmp_path
