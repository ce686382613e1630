"""The lessons and the example scripts run. A lesson asserts its own results."""

import os
import re
import runpy
import sys
import tempfile

import nbformat
import pytest
from helpers import ROOT
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

EXAMPLES = ROOT / "examples"
LESSONS = sorted((EXAMPLES / "lessons").glob("*.ipynb"), key=lambda path: int(path.stem.partition("_")[0]))
each_lesson = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)


def execute(notebook, folder):
    # With no folders to search, the only kernel is ipykernel's own, which starts the running interpreter.
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    environment = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline", "IPYTHONDIR": str(folder)}
    # Parallel tests could race for ports. A socket's path must be short, which pytest's folders are not.
    with tempfile.TemporaryDirectory() as sockets:
        if os.name == "posix":
            manager.transport, manager.ip = "ipc", os.path.join(sockets, "kernel")
        client = NotebookClient(notebook, km=manager, timeout=None, startup_timeout=600, record_timing=False)
        return client.execute(cwd=str(folder), env=environment, cleanup_kc=True)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def check_outputs(notebook):
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    assert not [output for output in outputs if output.output_type == "error" or output.get("name") == "stderr"]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.slow
@each_lesson
def test_a_lesson_runs(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(f"import sys; assert sys.prefix == {sys.prefix!r}"))
    check_outputs(execute(notebook, tmp_path))


@each_lesson
def test_a_lesson_is_stored_as_one_clean_run(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    check_outputs(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not any("execution" in cell.metadata for cell in cells)
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert re.findall(r"^## (.+)", prose, re.MULTILINE)[-2:] == ["Exercise", "Solution"]
    assert set(re.findall(r"\]\((.+?\.ipynb)\)", prose)) <= {lesson.name for lesson in LESSONS}


def test_the_index_lists_every_lesson():
    index = (EXAMPLES / "lessons" / "README.md").read_text(encoding="utf-8")
    assert len(LESSONS) == 10 and re.findall(r"\]\((.+?\.ipynb)\)", index) == [path.name for path in LESSONS]


@pytest.fixture
def run_script(monkeypatch, tmp_path):
    """Run an example as a program, and return its variables."""
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return runpy.run_path(str(EXAMPLES / name), run_name="__main__")

    return run


def test_the_observational_study(run_script, capsys, tmp_path):
    run_script("observational_study.py", "--report", "study.html")
    assert "1273.26" in capsys.readouterr().out
    assert "re78" in (tmp_path / "study.html").read_text(encoding="utf-8")


def test_the_calibrated_survey_finds_the_population_mean(run_script):
    script = run_script("survey_calibration.py")
    population, survey = script["population"], script["survey"]
    uncalibrated = (survey["re78"] * survey["design_weight"]).sum() / survey["design_weight"].sum()
    for fit in script["fits"].values():
        low, high = fit.mean("re78").interval
        assert low < population["re78"].mean() < high < uncalibrated
        assert fit.weights.sum() == pytest.approx(len(population))


def test_the_indirect_comparison_uses_the_trainees_figures(run_script, lalonde):
    script, trainees = run_script("indirect_comparison.py"), lalonde.query("treat == 1")
    weights, ours = script["fit"].weights, script["ours"]
    for name in ("age", "educ", "married", "nodegree", "re74", "re75"):
        assert weights @ ours[name] / weights.sum() == pytest.approx(trainees[name].mean(), rel=0.01)
    assert script["published"].size == len(trainees)
    assert [script["OUTCOME_MEAN"], script["OUTCOME_SD"]] == pytest.approx(
        list(trainees["re78"].agg(["mean", "std"])), abs=1
    )


def test_the_own_loss_is_verified(run_script):
    fits = run_script("own_loss.py")["fits"]
    assert fits["three halves"].verify().ok
    assert fits["entropy"].ess[0] < fits["three halves"].ess[0] < fits["stable"].ess[0]
