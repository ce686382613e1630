"""Tables as people have them to the mapping that `calibrate` takes: sources -> a `Table` -> its shape -> `Margins`."""

from balancing.files.margins.gather import margins
from balancing.files.margins.judge import judge_target
from balancing.files.margins.naming import for_columns
from balancing.files.margins.result import Margins

__all__ = ["Margins", "for_columns", "judge_target", "margins"]
