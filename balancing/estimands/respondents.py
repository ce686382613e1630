"""Nonresponse: a sample's observed rows, weighted to the whole of that same sample."""

from dataclasses import dataclass

from balancing.errors import InputError
from balancing.estimands.one_sample import OneSample
from balancing.wording import argument


@dataclass(frozen=True, kw_only=True)
class Respondents(OneSample):
    """Unlike a calibration's, the target shares the sample's clusters and sampling weights."""

    name = "nonresponse"
    population = "the whole sample"
    verb = "mean"

    def target_is_fixed(self, asked: bool | None) -> bool:
        if asked:
            raise InputError(f"The target is the sample itself, so {argument('fixed_target')} does not apply.")
        return False

    @property
    def heading(self) -> str:
        return "Calibrated mean of"

    @property
    def title(self) -> str:
        return "Weights for nonresponse"

    @property
    def purpose(self) -> str:
        return "nonresponse"

    @property
    def subject(self) -> str:
        return "the respondents to the whole sample"

    @property
    def explanation(self) -> str:
        return "Each SMD is the gap between the respondents' mean and the whole sample's, in standard deviations."

    @property
    def caveat(self) -> str:
        return "This corrects for the covariates above, and for no other way in which the respondents differ."

    @property
    def settings(self) -> dict[str, str]:
        return {"target": "the whole sample"}

    def describe(self, task: object, stratum: int) -> str:
        return f"the sample to all its rows{f' in the stratum {self.strata[stratum]!r}' * self.stratified}"
