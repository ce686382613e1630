"""The commands."""

from pathlib import Path
from typing import Any

import click

from balancing.cli import flags
from balancing.cli.program import Program, Run
from balancing.cli.records import to_json
from balancing.files.interrupts import uninterrupted
from balancing.files.shortages import claim_working_memory
from balancing.version import __version__

_DEMO = "--treatment treat --covariates age,educ,race,married,nodegree,re74,re75 --estimand ATT --outcome re78 --verify"


@click.group(cls=Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="balancing", message="%(prog)s %(version)s")
def main() -> None:
    """Balancing weights that come with a proof, or with an error that says why and what would work.

    \b
    Examples:
      balancing demo --report demo.html
      balancing fit study.xlsx --treatment treat --covariates age,educ,race \\
          --output weights.xlsx
      balancing fit --help

    Exit status: 0 done, 2 bad input, 3 infeasible, 1 anything else.
    """


@flags.using(
    flags.TREATMENT,
    flags.COVARIATES,
    flags.METHOD,
    flags.OUTCOME,
    flags.CONTRAST,
    flags.CURVE,
    flags.OTHER_RESULTS,
    flags.UNCERTAINTY,
    flags.WEIGHTS,
    flags.RESULTS,
    flags.READING,
)
@main.command(short_help="Weight the groups of a treatment so that they balance.")
@flags.FILE
def fit(**options: Any) -> int:
    """Weight the groups of a treatment so that their covariates balance.

    FILE is CSV, TSV, Excel, ODS, Parquet, Stata, SPSS or SAS data, or a folder of Parquet files.

    \b
    Examples:
      balancing fit study.csv --treatment treat --covariates age,educ,race \\
          --output weights.csv
      balancing fit study.xlsx --treatment arm --treated drug --estimand ATT \\
          --covariates age,sex --outcome days --report report.html
      balancing fit study.csv --treatment treat --covariates age,sex \\
          --outcome death --scale ratio --subgroups sex --time days --event death
      balancing fit study.dta --treatment treat --formula "age + C(region)" \\
          --method stable --tolerance 0.02 --json
      balancing fit study.csv --treatment mg --estimand dose \\
          --covariates age,sex --outcome days --curve
      balancing fit study.csv --step a1=age,cd4 --step a2=age,cd4,cd4_later \\
          --outcome days --contrast 1-1,0-0
    """
    return _run(options)


@flags.using(flags.TREATMENT, flags.COVARIATES, flags.METHOD, flags.RESULTS, flags.READING)
@main.command(short_help="Solve the primal and the dual apart, and compare them.")
@flags.FILE
def verify(**options: Any) -> int:
    """Solve the primal and the dual apart, and report whether they agree.

    It runs however long that takes. The exit status is 1 if they disagree.

    \b
    Example:
      balancing verify study.csv --treatment treat --covariates age,educ,race
    """
    return _run(options | {"verify": True}, duality_alone=True)


@flags.using(
    flags.TARGET,
    flags.COVARIATES,
    flags.METHOD,
    flags.OUTCOME,
    flags.TOTALS,
    flags.TRIAL,
    flags.CONTRAST,
    flags.OTHER_RESULTS,
    flags.UNCERTAINTY,
    flags.TARGET_ERROR,
    flags.WEIGHTS,
    flags.RESULTS,
    flags.READING,
    flags.TARGET_READING,
)
@main.command(short_help="Weight one sample to a file of people, or to figures.")
@flags.FILE
def calibrate(**options: Any) -> int:
    """Weight one sample to a target: a file of people, or figures in tables or JSON.

    Without --covariates, all that the target names is balanced.

    \b
    Examples:
      balancing calibrate survey.sav --target census.csv --covariates age,region \\
          --output weights.sav
      balancing calibrate trial.csv --target baseline.xlsx --treatment arm \\
          --treated drug --outcome response --scale odds_ratio --versus 0.8,0.25
      balancing calibrate trial.csv --outcome response \\
          --target '{"age": {"mean": 61, "sd": 9}, "sex": {"f": 0.4, "m": 0.6}}'
    """
    return _run(options)


@flags.using(flags.WEIGHTS[:1], flags.RESULTS)
@main.command(short_help="Weight the bundled LaLonde data, and give the effect.")
def demo(**options: Any) -> int:
    """Weight the bundled LaLonde data, verify the duality, and give the effect.

    \b
    Example:
      balancing demo --report demo.html --output lalonde.csv
    """
    from importlib import resources

    with resources.as_file(resources.files("balancing.datasets") / "lalonde.csv") as path:
        program = click.get_current_context().parent
        return _run(fit.make_context("fit", [str(path), *_DEMO.split()], program).params | options)


@flags.using(flags.CHECKING)
@main.command(short_help="Recompute the certificate of a saved fit.")
@flags.FILE
def check(file: Path, trusted: bool, json: bool) -> int:
    """Recompute the certificate of a fit that --save or fit.save() wrote.

    Nothing is solved again. The exit status is 2 if the file was changed or is damaged.

    \b
    Example:
      balancing check study.fit
    """
    with uninterrupted():
        from balancing.api import load
        from balancing.cli.results import Result, checked_text
        from balancing.cli.spelling import CommandSummary
        from balancing.diagnostics.check import Check

    saved = load(file, trusted=trusted)
    skipped = Check(None, "it is no part of this command.")
    record = Result(saved, CommandSummary(saved.summary.fitted), skipped).record([])
    click.echo(to_json(record) if json else checked_text(saved))
    return 0


def _run(options: dict[str, Any], duality_alone: bool = False) -> int:
    # Imported here, so that --help is quick. A compiled library that is interrupted as it loads may crash.
    with uninterrupted():
        from balancing.cli.analysis import analyse

    claim_working_memory()
    run: Run = click.get_current_context().obj
    result = analyse(options, run.command, run.notes)
    verification = result.check.verification
    run.tell_notes()
    if options["json"]:
        click.echo(to_json(result.record(run.notes)))
    else:
        click.echo("\n\n".join([str(verification), *result.receipt()]) if duality_alone else result.text())
    # A check that ran unasked does not overrule the fit's own certificate.
    return int(bool(options["verify"] and verification and not verification.ok))
