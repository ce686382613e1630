"""The estimands by name."""

from typing import Any

from balancing.errors import InputError, choice
from balancing.estimands.ate import ATE
from balancing.estimands.ato import ATO
from balancing.estimands.calibration import Calibration
from balancing.estimands.dose import Dose
from balancing.estimands.estimand import Estimand
from balancing.estimands.focal import ATC, ATT
from balancing.estimands.functional import Functional, Slope
from balancing.estimands.history import History
from balancing.estimands.published import Published
from balancing.estimands.respondents import Respondents

# What `estimand=` may name
NAMED: dict[str, type[Estimand]] = {"ATE": ATE, "ATT": ATT, "ATC": ATC, "ATO": ATO}
# A stored fit names its estimand by these keys, which must never change.
STORED: dict[str, type[Estimand]] = NAMED | {
    "calibration": Calibration,
    "published": Published,
    "respondents": Respondents,
    "dose": Dose,
    "functional": Functional,
    "slope": Slope,
    "history": History,
}


def read_estimand(given: Any) -> Estimand:
    if isinstance(given, type):
        raise InputError(f"estimand must be an instance: write {given.__name__}().")
    if isinstance(given, Functional):
        raise InputError("A functional has no treatment. Pass it to represent().")
    if isinstance(given, str) and given.casefold() == "dose":
        return Dose()
    return given if isinstance(given, Estimand) else NAMED[choice("estimand", given, NAMED)]()
