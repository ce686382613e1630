"""Public data. In the National Supported Work sets the treatment is `treat` and the outcome `re78`, in dollars."""

from importlib import resources

import pandas as pd


def lalonde() -> pd.DataFrame:
    """185 trainees and 429 PSID controls. LaLonde (1986), Dehejia and Wahba (1999), as in R's MatchIt 4.5.1."""
    return _read("lalonde.csv")


def nsw_dw() -> pd.DataFrame:
    """The experiment: 185 trainees and 260 randomised controls. Dehejia and Wahba (1999), from causaldata 0.1.5."""
    return _read("nsw_dw.csv")


def nsw_cps() -> pd.DataFrame:
    """185 trainees and 15,992 Current Population Survey controls. Dehejia and Wahba (1999), from causaldata 0.1.5."""
    return _read("nsw_cps.csv.gz")


def nhefs() -> pd.DataFrame:
    """1,629 smokers, of whom 428 quit (`qsmk`). The CDC's NHEFS in Hernan and Robins's extract, from causaldata 0.1.5.

    The outcomes are `wt82_71` (weight gained, with 63 lost), `death`, and `months` from January 1983 to death, or 120.
    """
    return _read("nhefs.csv")


def _read(name: str) -> pd.DataFrame:
    with resources.as_file(resources.files("balancing.datasets") / name) as path:
        return pd.read_csv(path)
