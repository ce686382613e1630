"""The flags, in the groups that the commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

# The library's own lists would bring in NumPy and pandas, for which --help should not wait. A test compares them.
WRITERS = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".dta", ".sav")
METHODS = (
    "riesz",
    "stable",
    "entropy",
    "tailored",
    "tilting",
    "binary_kl",
    "bounded",
    "empirical_likelihood",
    "logistic",
    "matching",
)
LOSSES = ("squared", "kl", "tailored", "binary_kl", "pu", "burg")
LINKS = ("canonical", "linear", "exponential", "logistic")
ESTIMATORS = ("weighted", "ipw", "dm", "aipw", "augmented", "tmle")
VARIANCES = ("auto", "leverage", "sandwich", "bootstrap", "jackknife", "abadie_imbens")
SCALES = ("difference", "ratio", "odds_ratio")
FAMILIES = ("gaussian", "binomial", "poisson")

_PATH = click.Path(path_type=Path, readable=False)


class Flag(click.Option):
    """An option that --help lists under a heading."""

    heading = "Options"

    def get_help_extra(self, ctx: click.Context) -> Any:
        """Without click's [x>=1], which the words make plain."""
        return {name: value for name, value in super().get_help_extra(ctx).items() if name != "range"}


def _flag(declaration: str, metavar: str | None, text: str, **settings: Any) -> Flag:
    return Flag([declaration], metavar=metavar, help=text, **settings)


def _switch(declaration: str, text: str) -> Flag:
    return Flag([declaration], is_flag=True, help=text)


def _one_of(*choices: str) -> click.Choice[str]:
    return click.Choice(choices, case_sensitive=False)


def _under(heading: str, *flags: Flag) -> list[Flag]:
    for flag in flags:
        flag.heading = heading
    return list(flags)


def using(*groups: list[Flag]) -> Callable[[click.Command], click.Command]:
    def add(command: click.Command) -> click.Command:
        command.params += [flag for group in groups for flag in group]
        return command

    return add


def _layout(prefix: str) -> list[Flag]:
    return [
        _flag(f"{prefix}sheet", "NAME", "A workbook's sheet, by name or number."),
        _flag(f"{prefix}encoding", "NAME", "The text's encoding, such as cp1251."),
        _flag(f"{prefix}separator", "CHAR", "What stands between cells, such as ';' or tab."),
        _flag(
            f"{prefix}decimal", "MARK", "The decimal mark: point or comma.", type=_one_of("point", "comma", ".", ",")
        ),
        _flag(f"{prefix}header-row", "ROW", "The row that names the columns.", type=click.IntRange(min=1)),
        _flag(f"{prefix}skip-rows", "ROWS", "Rows that are not data, such as 2,61-63."),
        _flag(f"{prefix}keep-rows", "ROWS", "Rows that are data, though they look otherwise."),
    ]


FILE = click.argument("file", type=_PATH)
TREATMENT = _under(
    "What to balance",
    _flag("--treatment", "COLUMN", "The column that says who is in which group, or has the dose."),
    _flag("--treated", "LABEL", "The treated group, unless the column is 0/1, yes/no or TRUE/FALSE."),
    _flag(
        "--estimand",
        "NAME",
        "Whose effect: everyone's (ATE, the default), the treated's (ATT), the controls' (ATC) or the overlap's (ATO). "
        "For a numeric treatment, dose; dose:3 balances its powers up to the third.",
    ),
    _flag(
        "--step",
        "TREATMENT=A,B",
        "Instead, one of several treatments over time, with its covariates or as 'TREATMENT ~ FORMULA'. "
        "Repeat it in their order. --observed TREATMENT=COLUMN says who was still followed after it, and "
        "--contrast 1-1,0-0 compares two histories.",
        multiple=True,
    ),
    _flag("--slope", "COLUMN", "Instead, weights for the outcome's average slope in this column; by default riesz."),
)
TARGET = _under(
    "What to balance",
    _flag(
        "--target",
        "TARGET",
        "A file of people, or figures: tables, a .json file or JSON text. Figures may be repeated.",
        required=True,
        multiple=True,
    ),
    _flag("--target-weights", "COLUMN", "The sampling weights of the target's rows, or a table's counts."),
    _flag(
        "--total",
        "NUMBER",
        "What the weights sum to; by default, what the target's counts or the sampling weights do.",
        type=float,
    ),
    _flag("--household", "COLUMN", "Give everyone in a household one weight."),
)
COVARIATES = _under(
    "What to balance",
    _flag("--covariates", "A,B,C", "The columns to balance.", multiple=True),
    _flag("--formula", "TEXT", "Instead, a formula such as 'age + I(age**2) + C(region)'."),
    _flag("--sample-weights", "COLUMN", "Sampling weights."),
    _flag("--earlier-fit", "FILE", "Instead, the weights of a fit to the same rows that --save wrote.", type=_PATH),
    _switch("--trusted", "Run any code in that fit's formula. Only for a file from someone you trust."),
    _flag(
        "--observed",
        "COLUMN",
        "Whose outcome is known: 1/0, yes/no or TRUE/FALSE. The others stay in the target, with weight 0.",
        multiple=True,
    ),
    _flag("--base-weights", "COLUMN", "Weights to stay close to."),
    _flag("--by", "COLUMN", "Balance within each level of this column."),
    _flag("--missing", "RULE", "error (the default), drop or indicator.", type=_one_of("error", "drop", "indicator")),
)
METHOD = _under(
    "How",
    _flag("--method", "NAME", f"{', '.join(METHODS)}. The default is entropy."),
    _flag("--loss", "NAME", f"Instead of a method: {', '.join(LOSSES)}."),
    _flag("--link", "NAME", f"With --loss: {', '.join(LINKS)}."),
    _flag("--neighbors", "N", "The number of matches, for matching.", type=int),
    _flag("--model", "MODEL", "polynomial, quantiles, kernel or network; also as polynomial:3 or kernel:centers=50."),
    _flag("--tolerance", "SMD", "The imbalance allowed: 0.05, age=0.02,race=0.1, minimal or auto. The default is 0."),
    _flag("--ridge", "NUMBER", "A penalty that makes balance soft, or cv to tune it."),
    _flag("--bounds", "LOW,HIGH", "Limits on the weights; either may be none."),
    _flag("--solver", "NAME", "auto (the default), newton, clarabel, or another solver of cvxpy's."),
    _flag("--seed", "N", "The seed of every random step. The default is 0.", type=int),
)
OUTCOME = _under(
    "The estimate",
    _flag("--outcome", "COLUMN", "The outcome, which plays no part in the weights. May be repeated.", multiple=True),
    _flag("--success", "LABEL", "Which of an outcome's two labels counts as 1. May be repeated.", multiple=True),
    _flag("--estimator", "NAME", f"{', '.join(ESTIMATORS)}. The default is weighted."),
    _flag(
        "--learner",
        "NAME",
        "For dm, aipw, augmented and tmle: linear, forest or boosting.",
        type=_one_of("linear", "forest", "boosting"),
    ),
    _flag("--folds", "N", "Cross-fit in this many folds.", type=int),
    _flag("--quantile", "NUMBER", "This quantile, such as 0.5, instead of the mean.", type=float),
    _flag("--subgroups", "COLUMN", "Also estimate within each level of this column, with the same weights."),
    _flag(
        "--sensitivity",
        "FACTOR",
        "Bound the estimate, if a hidden confounder changed each weight by up to this factor.",
        type=float,
    ),
    _flag(
        "--null",
        "NUMBER",
        "With --sensitivity, the value that means no effect: by default 0, or 1 for a ratio.",
        type=float,
    ),
)
CURVE = _under(
    "The estimate",
    _switch("--curve", "With --estimand dose, each outcome's mean at each dose too."),
    _flag("--doses", "A,B,C", "The curve's doses. The default is a grid over the middle 98%.", multiple=True),
    _flag("--curve-df", "N", "The curve's degrees of freedom. The default is 3.", type=click.IntRange(min=1)),
)
TOTALS = _under("The estimate", _switch("--totals", "Each outcome's total in the population, instead of its mean."))
TRIAL = _under(
    "The estimate",
    _flag("--treatment", "COLUMN", "Compare these arms within the calibrated sample."),
    _flag("--treated", "LABEL", "The treated arm, unless the column is 0/1, yes/no or TRUE/FALSE."),
    _flag("--versus", "ESTIMATE,SE", "Compare with a published estimate. For a ratio, SE is that of its logarithm."),
)
CONTRAST = _under(
    "The estimate",
    _flag(
        "--contrast",
        "A,B",
        "Group A minus group B, or coefficients as in a=1,b=-1. Needed with three groups or more.",
    ),
    _flag("--scale", "NAME", f"{', '.join(SCALES)}. The default is difference.", type=_one_of(*SCALES)),
)
OTHER_RESULTS = _under(
    "Survival and regression",
    _flag("--time", "COLUMN", "The time to the event, or to the end of follow-up."),
    _flag("--event", "COLUMN", "1 where the event came then, and 0 where follow-up ended."),
    _flag(
        "--at", "TIME", "Survival at this time, and its mean up to then. May be repeated.", type=float, multiple=True
    ),
    _flag("--regress", "FORMULA", "A weighted regression, such as 'y ~ treat + age'."),
    _flag("--family", "NAME", f"{', '.join(FAMILIES)}. The default is gaussian.", type=_one_of(*FAMILIES)),
)
UNCERTAINTY = _under(
    "Standard errors and the survey's design",
    _flag("--variance", "NAME", f"{', '.join(VARIANCES)}. The default is auto."),
    _flag("--replicates", "N", "For the bootstrap. The default is 200.", type=int),
    _flag("--level", "NUMBER", "The interval's level. The default is 0.95.", type=float),
    _flag("--cluster", "COLUMN", "Cluster the standard error by this column, within any strata."),
    _flag("--strata", "COLUMN", "The strata within which the sample was drawn."),
    _flag("--population", "COLUMN", "The number of clusters, or of people, in the stratum's population."),
    _flag(
        "--replicate-weights", "A,B", "The survey's own replicates: names, or a pattern such as 'rep*'.", multiple=True
    ),
    _flag("--replicate-scale", "NUMBER", "What multiplies their squared deviations, such as 4/80; or one for each."),
    _flag("--replicate-output", "FILE", "Write each replicate's final weights: .csv .tsv .parquet", type=_PATH),
)
TARGET_ERROR = _under(
    "Standard errors and the survey's design",
    _switch("--fixed-target", "The target has no sampling error, as a census."),
    _flag("--target-size", "N", "The number of people behind the figures, whose error then counts.", type=float),
)
WEIGHTS = _under(
    "Results",
    _flag("--output", "FILE", f"Write the rows with their weights: {' '.join(WRITERS)}", type=_PATH),
    _flag("--weight-column", "NAME", "The name of the new column. The default is weight."),
    _switch("--replace-column", "Let it replace a column of that name."),
    _switch("--overwrite", "Let --output replace the input file, or an earlier folder of weights."),
    _flag(
        "--save", "FILE", "Write the fit, with the columns that it used, for 'balancing check' or Python.", type=_PATH
    ),
    _flag("--keep", "A,B", "Further columns for --save to hold, such as the outcome.", multiple=True),
    Flag(
        ["--verify/--no-verify"],
        default=None,
        help="Also solve the primal and the dual apart. By default, only where that is quick.",
    ),
)
RESULTS = _under(
    "Results",
    _flag("--report", "FILE", "Write one HTML page that works offline.", type=_PATH),
    _switch("--json", "Print one JSON object instead of text, also for an error."),
)
CHECKING = _under(
    "Options",
    _switch("--trusted", "Run any code in the fit's formula. Only for a file from someone you trust."),
    _switch("--json", "Print one JSON object instead of text, also for an error."),
)
READING = _under(
    "Reading the file (rarely needed: a message says when)",
    *_layout("--"),
    _flag("--na", "TEXT", "A further spelling of a missing value, such as -99. May be repeated.", multiple=True),
    _flag("--not-na", "TEXT", "A label that only looks missing, such as NA. May be repeated.", multiple=True),
    _flag("--categorical", "A,B", "Columns that hold labels, though they look like numbers.", multiple=True),
    _flag("--numeric", "A,B", "Columns that hold numbers, though they have value labels.", multiple=True),
    _switch("--exact-labels", "Keep apart labels that differ in letter case or by a final full stop."),
)
TARGET_READING = _under("Reading the target's file", *_layout("--target-"))
