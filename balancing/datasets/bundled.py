"""The National Supported Work data: treatment `treat`, outcome `re78` (earnings in 1978, dollars)."""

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


def _read(name: str) -> pd.DataFrame:
    with resources.as_file(resources.files("balancing.datasets") / name) as path:
        return pd.read_csv(path)
