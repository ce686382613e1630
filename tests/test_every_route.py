"""One study with awkward types gives the same answer, or a refusal, by every route in."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import assert_same
from hypothesis import given, settings
from hypothesis import strategies as st

import balancing

FORMULA = "count + I(count % 2 == 1) + amount + flag + label + C(code) + I(label == 'b'):amount"


def study(seed, rows=240):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "count": random.integers(0, 120, rows).astype(random.choice(["int8", "uint8", "int64"])),
            "amount": (random.normal(size=rows) + random.choice([0, 1e3])).astype(
                random.choice(["float32", "float64"])
            ),
            "flag": random.random(rows) < 0.4,
            "label": random.choice(["a", "b", " c", "NA"], rows).astype(object),
            "code": 2**53 + random.integers(0, 3, rows),
            "treat": random.random(rows) < 0.45,
            "unused": pd.to_timedelta(random.integers(0, 99, rows), unit="h"),
        }
    )
    data["y"] = data["count"] / 50 + data["treat"] + random.normal(size=rows)
    data.loc[random.choice(rows, 5), "amount"] = np.nan
    data.loc[random.choice(rows, 5), "label"] = None
    return data


def in_partitions(data, seed):
    """Of odd sizes, some empty, and each with an index from 0 as files give it."""
    edges = [0, *np.sort(np.random.default_rng(seed).choice([0, 1, 2, 100, 101, 239, 240], 4)), len(data)]
    return dd.from_map(
        lambda k: data.iloc[edges[k] : edges[k + 1]].reset_index(drop=True), range(5), meta=data.iloc[:0]
    )


ROUTES = {
    "nullable": lambda data, seed: data.convert_dtypes(convert_floating=False),
    "arrow types": lambda data, seed: pa.Table.from_pandas(data).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow table": lambda data, seed: pa.Table.from_pandas(data),
    "objects": lambda data, seed: data.astype(object),
    "categories": lambda data, seed: data.astype({"label": "category", "code": "category", "treat": "category"}),
    "polars": lambda data, seed: pl.from_pandas(data),
    "lazy polars": lambda data, seed: pl.from_pandas(data).lazy(),
    "dask": in_partitions,
}


def by_hand(data):
    """The terms as a plain array, made without the package."""
    amount, levels = data["amount"].astype(float), [data["label"] == each for each in ("a", "b", " c")]
    columns = [data["count"], data["count"] % 2, amount, data["flag"], *levels, levels[1] * amount]
    x = np.column_stack([*columns, *(data["code"] == 2**53 + each for each in range(2))]).astype(float)
    x[data["label"].isna()] = np.nan
    return x


@pytest.mark.parametrize("route", ROUTES)
@settings(max_examples=4)
@given(st.integers(0, 999))
def test_the_same_weights_and_effect(route, seed):
    data = study(seed)
    right = balancing.balance(by_hand(data), data["treat"].to_numpy(), missing="drop")
    sent = ROUTES[route](data, seed)
    fit = balancing.balance(sent, "treat", FORMULA, missing="drop")
    assert_same(np.asarray(fit.weights), right.weights, 1e-7)
    outcome = in_partitions(data, seed)["y"] if route == "dask" else "y"
    assert fit.effect(outcome).estimate == pytest.approx(right.effect(data["y"].to_numpy()).estimate, abs=1e-7)
    with pytest.raises(balancing.InputError, match="missing value"):
        balancing.balance(sent, "treat", FORMULA)
