"""Every released name, argument, column, flag and JSON key is still there. Additions pass; nothing else does.

tests/data/make_released_interface.py recorded them from the release, and says how.
"""

import json

import numpy as np
import pytest
from data.make_released_interface import PARTS, STORE, arguments, flags_in, keys_in

import balancing

RELEASED = json.loads(STORE.read_text(encoding="utf-8"))


def lost(released, present):
    return [
        f"{title}: {fact}" for title, facts in released.items() for fact in facts if fact not in present.get(title, [])
    ]


def in_order(released, present):
    remaining = iter(present)
    return all(each in remaining for each in released)


def assert_holds(found, expected, where):
    if isinstance(expected, dict):
        for key, each in expected.items():
            assert key in found, f"{where} lacks {key}"
            assert_holds(found[key], each, f"{where}.{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for place, each in enumerate(expected):
            assert_holds(found[place], each, f"{where}[{place}]")
    else:
        assert found == (pytest.approx(expected, rel=1e-7, abs=1e-7) if isinstance(expected, float) else expected), (
            where
        )


@pytest.mark.parametrize("part", ["library", "commands", "json"])
def test_nothing_released_is_lost(part):
    missing = lost(RELEASED[part], PARTS[part]())
    assert not missing, "\n".join(["These were released, and are gone or changed:", *missing])


def test_the_columns_keep_their_names_and_order():
    present = PARTS["columns"]()
    for title, released in RELEASED["columns"].items():
        assert in_order(released, present[title]), f"{title} had {released}, and has {present[title]}"


def test_the_demo_gives_its_released_figures():
    present = PARTS["demo"]()
    assert_holds(present["json"], RELEASED["demo"]["json"], "demo")
    assert in_order(RELEASED["demo"]["lines"], present["lines"]), "\n".join(present["lines"])


@pytest.mark.parametrize(
    ("facts", "released", "grown", "broken"),
    [
        (
            arguments,
            lambda a, b=1, *, c=2: None,
            lambda a, b=1, new=0, *, newer=0, c=2: None,
            [
                lambda a, b=1: None,
                lambda a, b=0, *, c=2: None,
                lambda a, *, b=1, c=2: None,
                lambda a, new=0, b=1, *, c=2: None,
                lambda a, b=1, *, c=2, new: None,
            ],
        ),
        (
            flags_in,
            "  --a N  Text.\n  --b / --no-b  Text.",
            "  --new  Text.\n  -a, --a NUMBER\n      Text.\n  --b / --no-b  Text.",
            ["  --a  Text.\n  --b / --no-b  Text.", "  --a N  Text.\n  --b  Or --no-b."],
        ),
        (
            keys_in,
            {"a": [{"b": 1}], "c": None},
            {"a": [{"b": 1.5, "new": 1}], "c": "text"},
            [{"a": [{}], "c": None}, {"a": [{"b": "1"}], "c": None}, {"a": [{"b": 1}]}],
        ),
    ],
)
def test_the_facts_tell_an_addition_from_a_change(facts, released, grown, broken):
    assert set(facts(released)) <= set(facts(grown))
    assert not any(set(facts(released)) <= set(facts(each)) for each in broken)


@pytest.mark.parametrize(
    ("cluster", "seed", "released"),
    [(np.arange(614) % 37, 0, 325.7172041831), (np.arange(614) // 5, 4, 244.4927074247)],
)
def test_folds_of_clusters_give_their_released_estimates(lalonde, cluster, seed, released):
    fit = balancing.balance(lalonde, "treat", "age + educ + married", estimand="ATT")
    effect = fit.effect("re78", estimator="aipw", folds=3, cluster=cluster, seed=seed)
    assert effect.estimate == pytest.approx(released)
