"""What a command prints: text for a person, or one JSON object for a program."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from balancing.cli.answer_records import answer_records, level
from balancing.cli.answers import Answers
from balancing.cli.records import fields, spelled
from balancing.cli.spelling import CommandSummary
from balancing.diagnostics.check import Check
from balancing.display import wrapped
from balancing.estimands.dose import Dose
from balancing.estimands.functional import Slope
from balancing.fit import Fit
from balancing.terms.frames import label_text
from balancing.version import __version__

WRITTEN = {"output": "weights", "replicate_output": "replicate weights", "report": "report", "save": "fit"}


@dataclass(frozen=True)
class Result:
    """`written` has the path given to each flag of `WRITTEN`."""

    fit: Fit
    summary: CommandSummary
    check: Check
    answers: Answers = field(default_factory=Answers)
    written: Mapping[str, str] = field(default_factory=dict)
    replicate_scales: Sequence[float] | None = None

    def text(self) -> str:
        parts = [self.summary.text("--report or --json")]
        if self.check.verification:
            parts.append(str(self.check.verification))
        elif self.fit.certificate:
            parts.append(wrapped(f"The conic verification was skipped: {self.check.skipped}"))
        parts += map(str, self.answers.shown)
        return "\n\n".join([*parts, *self.receipt()])

    def receipt(self) -> list[str]:
        lines = [wrapped(f"Wrote the {WRITTEN[flag]} to {path}") for flag, path in self.written.items()]
        return ["\n".join(lines)] if lines else []

    def record(self, notes: Sequence[str]) -> dict[str, Any]:
        fit, summary, verification = self.fit, self.summary, self.check.verification
        arms = self.answers.arms
        treated = summary.treated if arms.within is None else arms.treated
        found = {
            "version": __version__,
            "method": summary.method,
            "estimand": summary.estimand,
            "treated": level(arms.words.get(treated, treated)),
            "rows": summary.rows,
            "dropped": summary.dropped,
            "passes": fit.passes,
            "tolerance": fit.tolerance,
            "ridge": fit.ridge,
            "certificate": fields(fit.certificate, "primal", "dual", "gap", "imbalance", "ok"),
            "verification": verification
            and {"primal": verification.primal.value, "dual": verification.dual.value}
            | fields(verification, "gap", "weight_difference", "imbalance", "solver", "ok"),
            "verification_skipped": self.check.skipped,
            "balance": summary.table.reset_index().to_dict("records"),
            "ess": {_arm_text(arm): ess for arm, ess in summary.balance.ess().items()},
            "design_effect": summary.design_effect,
        }
        found |= _of_the_estimand(summary) | answer_records(self.answers)
        found |= {} if self.replicate_scales is None else {"replicate_scales": self.replicate_scales}
        return found | {"cautions": summary.cautions, "notes": spelled([*notes, *summary.notes]), **self.written}


def _arm_text(arm: Any) -> str:
    """A history is spelled as --contrast takes it."""
    return "-".join(map(label_text, arm)) if isinstance(arm, tuple) else label_text(arm)


def _of_the_estimand(summary: CommandSummary) -> dict[str, Any]:
    """From the fit alone, so that a saved one tells the same."""
    fitted, estimand, found = summary.fitted, summary.fitted.estimand, dict[str, Any]()
    if isinstance(estimand, Dose):
        found["dose"] = fields(estimand, "column", "degree")
    if isinstance(estimand, Slope):
        found["slope"] = estimand.column
    if estimand.step is not None:
        found["steps"] = [each.estimand.step for each in fitted.steps]
    if any("observed" in each.dataset.roles for each in fitted.steps):
        found["unobserved"] = summary.rows - int(fitted.study.moments.count[:, estimand.shown].sum())
    if (earlier := fitted.steps[0].earlier) is not None:
        found["earlier_fit"] = {"estimand": earlier.estimand.name, "method": earlier.asked.name}
    return found


def checked_text(fit: Fit) -> str:
    """For a saved fit, whose certificate was recomputed as it was loaded."""
    proof = wrapped("The weights are those that the stored model gives for the stored rows.")
    if fit.certificate:  # the summary has given its verdict
        proof = "\n".join(["Recomputed from the stored rows and weights", *str(fit.certificate).splitlines()[1:]])
    return f"{CommandSummary(fit.summary.fitted).text('--json')}\n\n{proof}"
