"""The estimands by name."""

from typing import Any

from balancing.errors import choice
from balancing.estimands.ate import ATE
from balancing.estimands.calibration import Calibration
from balancing.estimands.estimand import Estimand
from balancing.estimands.focal import ATC, ATT
from balancing.estimands.published import Published

# What `estimand=` may name
NAMED: dict[str, type[Estimand]] = {"ATE": ATE, "ATT": ATT, "ATC": ATC}
# A stored fit names its estimand by these keys, which must never change.
STORED: dict[str, type[Estimand]] = NAMED | {"calibration": Calibration, "published": Published}


def read_estimand(given: Any) -> Estimand:
    return given if isinstance(given, Estimand) else NAMED[choice("estimand", given, NAMED)]()
