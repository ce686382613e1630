"""What a command prints: text for a person, or one JSON object for a program."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from balancing.diagnostics.check import Check
from balancing.display import wrapped
from balancing.errors import InfeasibleError
from balancing.fit import Fit
from balancing.inference.result import Effect
from balancing.terms.frames import label_text
from balancing.version import __version__
from balancing.wording import Message


@dataclass(frozen=True)
class Result:
    """`written` has the path given to each of --output, --report and --save."""

    fit: Fit
    check: Check
    effect: Effect | None
    written: Mapping[str, str]

    def text(self) -> str:
        parts = [self.fit.summary.text("--report or --json")]
        if self.check.verification:
            parts.append(str(self.check.verification))
        elif self.fit.certificate:
            parts.append(wrapped(f"The conic verification was skipped: {self.check.skipped}"))
        parts += [] if self.effect is None else [str(self.effect)]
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
            "certificate": _fields(fit.certificate, "primal", "dual", "gap", "imbalance", "ok"),
            "verification": verification
            and {"primal": verification.primal.value, "dual": verification.dual.value}
            | _fields(verification, "gap", "weight_difference", "imbalance", "solver", "ok"),
            "verification_skipped": self.check.skipped,
            "balance": fit.table().reset_index().to_dict("records"),
            "ess": {label_text(arm): ess for arm, ess in fit.ess.items()},
        }
        if self.effect is not None:
            names = "label", "estimate", "std_error", "interval", "level", "p_value", "estimator", "variance"
            found["effect"] = _fields(self.effect, *names)
        return found | {"cautions": summary.cautions, "notes": spelled(notes), **self.written}


def checked_text(fit: Fit) -> str:
    """For a saved fit, whose certificate was recomputed as it was loaded."""
    proof = fit.certificate or wrapped("The weights are those that the stored model gives for the stored rows.")
    return f"{fit.summary.text('--json')}\n\n{proof}"


def error_record(error: BaseException, kind: str, message: str, notes: Sequence[str]) -> dict[str, Any]:
    found = {"kind": kind, "message": message}
    if isinstance(error, InfeasibleError):
        found |= _fields(error, "arm", "stratum", "terms", "smallest_tolerance")
    return {"error": found, "notes": spelled(notes)}


def spelled(notes: Sequence[str]) -> list[str]:
    return [Message(note).in_command() for note in notes]


def to_json(record: Mapping[str, Any]) -> str:
    return json.dumps(_strict(record), indent=2, allow_nan=False, default=str)


def _fields(result: Any, *names: str) -> Any:
    return None if result is None else {name: getattr(result, name) for name in names}


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {str(name): _strict(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_strict, value))
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
