"""The command `audit`, and its flags."""

from typing import Any

import click

from balancing.cli import flags
from balancing.cli.flags import _flag, _switch, _under
from balancing.cli.program import Command
from balancing.files.interrupts import uninterrupted


def _among(group: list[flags.Flag], *names: str) -> list[flags.Flag]:
    return [flag for flag in group if flag.name in names]


_AUDITED = _under(
    "What to audit",
    _flag("--weights", "COLUMN", "The weights, on any scale in each group.", required=True),
    _flag("--treatment", "COLUMN", "The column that says who is in which group."),
    _flag("--treated", "LABEL", "The treated group, unless the column is 0/1, yes/no or TRUE/FALSE."),
    _flag("--estimand", "NAME", "ATE, ATT, ATC or ATO. By default it is found from the weights."),
    _flag("--target", "TARGET", "Instead of a treatment: people or figures, as for calibrate.", multiple=True),
    _flag("--target-weights", "COLUMN", "The sampling weights of the target's rows, or a table's counts."),
    flags.Flag(
        ["--includes-sample-weights/--excludes-sample-weights"],
        default=None,
        help="Whether the weights hold --sample-weights already. By default it is found from them.",
    ),
)
_BEST = _under(
    "Results",
    _flag("--output", "FILE", f"Write the rows with the best weights: {' '.join(flags.WRITERS)}", type=flags._PATH),
    _flag("--weight-column", "NAME", "The name of the new column. The default is best_weight."),
    _switch("--replace-column", "Let it replace a column of that name."),
    _switch("--overwrite", "Let --output replace the input file."),
)


@flags.using(
    _AUDITED,
    _among(flags.COVARIATES, "covariates", "formula", "sample_weights", "base_weights", "missing"),
    _BEST,
    _among(flags.RESULTS, "report", "json"),
    flags.READING,
    flags.TARGET_READING,
)
@click.command(cls=Command)
@flags.FILE
def audit(**options: Any) -> int:
    """Judge weights that were made elsewhere, and find better ones.

    It says whether they balance, for which estimand, whether they are optimal for any method, and what effective
    sample size the same balance could have had. The exit status is 0 whatever it finds.

    \b
    Examples:
      balancing audit study.dta --weights ipw --treatment treat \\
          --covariates age,educ,race --report audit.html --output better.csv
      balancing audit survey.sav --weights wt --target census.csv
    """
    with uninterrupted():
        from balancing.cli.audit_run import run_audit

    click.echo(run_audit(options, click.get_current_context().obj))
    return 0
