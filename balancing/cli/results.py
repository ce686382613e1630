"""What a command prints: text for a person, or one JSON object for a program."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from balancing.cli.records import fields, spelled
from balancing.diagnostics.check import Check
from balancing.display import wrapped
from balancing.fit import Fit
from balancing.inference.result import Effect
from balancing.terms.frames import label_text
from balancing.version import __version__


@dataclass(frozen=True)
class Result:
    """`effects` are by outcome. `written` has the path given to each of --output, --report and --save."""

    fit: Fit
    check: Check
    effects: Mapping[str, Effect]
    written: Mapping[str, str]

    def text(self) -> str:
        parts = [self.fit.summary.text("--report or --json")]
        if self.check.verification:
            parts.append(str(self.check.verification))
        elif self.fit.certificate:
            parts.append(wrapped(f"The conic verification was skipped: {self.check.skipped}"))
        parts += map(str, self.effects.values())
        return "\n\n".join([*parts, *self.receipt()])

    def receipt(self) -> list[str]:
        what = {"output": "weights", "report": "report", "save": "fit"}
        lines = [wrapped(f"Wrote the {what[flag]} to {path}") for flag, path in self.written.items()]
        return ["\n".join(lines)] if lines else []

    def record(self, notes: Sequence[str]) -> dict[str, Any]:
        fit, summary, verification = self.fit, self.fit.summary, self.check.verification
        found = {
            "version": __version__,
            "method": summary.method,
            "estimand": summary.estimand,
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
            "balance": fit.table().reset_index().to_dict("records"),
            "ess": {label_text(arm): ess for arm, ess in fit.ess.items()},
        }
        if self.effects:
            names = "label", "estimate", "std_error", "interval", "level", "p_value", "estimator", "variance"
            effects = [{"outcome": name} | fields(each, *names, "cautions") for name, each in self.effects.items()]
            found |= {"effect": effects[-1], "effects": effects}
        return found | {"cautions": summary.cautions, "notes": spelled(notes), **self.written}


def checked_text(fit: Fit) -> str:
    """For a saved fit, whose certificate was recomputed as it was loaded."""
    proof = fit.certificate or wrapped("The weights are those that the stored model gives for the stored rows.")
    return f"{fit.summary.text('--json')}\n\n{proof}"
