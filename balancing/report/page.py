"""HTML: the report, the page for an infeasible problem, and a notebook's table."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import pandas as pd

from balancing.display import plain
from balancing.errors import InfeasibleError
from balancing.inference.result import Effect
from balancing.report import provenance
from balancing.report.check import Check
from balancing.report.figures import figures
from balancing.report.fitted import Fitted
from balancing.report.summary import USUAL_LIMIT, Summary
from balancing.report.verdict import Verdict, verdict


def report_page(
    fit: Fitted, check: Check, effects: Sequence[Effect], origin: Mapping[str, str], notes: Sequence[str] = ()
) -> str:
    """`origin` and `notes` say where the data came from and how they were read."""
    summary = fit._summary
    return _render(
        "report.html",
        title=summary.title,
        summary=summary,
        groups=summary.balance.study.groups,
        verdict=verdict(summary, check, effects),
        figures=figures(fit, check),
        table=_balance_table(fit),
        limit=USUAL_LIMIT,
        arms=_arms(summary),
        certificate=fit.certificate,
        check=check,
        effects=effects,
        settings={**origin, **provenance.settings(summary)},
        notes=notes,
        versions=provenance.versions(),
    )


def infeasible_page(error: InfeasibleError, message: str, origin: Mapping[str, str], notes: Sequence[str]) -> str:
    """`message` is the error's, in the reader's terms."""
    cause, tried, remedies = message.rpartition(" Try ")
    sentences = [
        "The rows cannot be weighted to meet all the conditions that were set, so no weights or estimate were made.",
        "This is a fact about the data and those conditions. It was proved, and another solver would not change it.",
    ]
    return _render(
        "infeasible.html",
        title="Balancing weights: no solution",
        verdict=Verdict("bad", "No weights can give the balance that was asked for.", sentences),
        error=error,
        cause=cause or message,
        remedies=re.split(r"(--[a-z]+ [\w.-]*\w)", tried + remedies) if tried else None,
        settings=origin,
        notes=notes,
        versions=provenance.versions(),
    )


def notebook_table(summary: Summary) -> str:
    return _render("notebook.html", summary=summary)


def _balance_table(fit: Fitted) -> pd.DataFrame:
    """The table's columns under two rows of headings, without those that are empty for this fit."""
    table, groups = fit.table(), fit._summary.balance.study.groups
    times = ("before", "after")
    columns = {("SMD", when): table[f"smd_{when}"] for when in times}
    for when in times:
        columns |= {
            (f"Mean {when}", groups.name(arm)): table[f"mean_{groups.name(arm)}_{when}"] for arm in groups.observed
        }
    if groups.calibrates:
        columns["Mean after", "target"] = table["mean_target"]
    for heading, name in (("Variance ratio", "variance_ratio"), ("KS", "ks")):
        columns |= {(heading, when): table[f"{name}_{when}"] for when in times}
    return pd.DataFrame(columns).dropna(axis=1, how="all")


def _arms(summary: Summary) -> list[dict[str, Any]]:
    after, groups, found = summary.balance.after, summary.balance.study.groups, summary.extremes
    return [
        {
            "name": groups.name(arm),
            "rows": int(after.count[:, arm].sum()),
            "ess": after.ess(arm),
            "total": after.total[:, arm].sum(),
            "largest": found[arm].largest[-1] if arm in found else math.nan,
        }
        for arm in groups.observed
    ]


def _number(value: float, decimals: int | None = None) -> str:
    """Three decimals, or as many as show four figures."""
    if not math.isfinite(value):
        return "\N{EN DASH}"
    if decimals is None and 1e-12 < abs(value) < 1e-3:
        return f"{value:.2e}"
    if decimals is None:
        decimals = 3 if abs(value) < 1 else max(3 - int(math.log10(abs(value))), 0)
    return f"{value:z,.{decimals}f}"


def _render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(values)


@cache
def _templates() -> Any:
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("balancing.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if hasattr(value, "__html__") else plain(value),
    )
    templates.filters["number"] = _number
    return templates
