"""What an earlier release stored still opens."""

import gzip
import pickle

import pytest
from helpers import ROOT, assert_same

import balancing


def stored_calls():
    """The fits in the stored file, which was written with gzip.compress(pickle.dumps(stored_calls()))."""
    data = balancing.datasets.lalonde()[::8]
    options = {
        "entropy": {"estimand": "ATT", "tolerance": 0.1, "bounds": (None, 9)},
        "polynomial": {"method": "stable", "model": balancing.Polynomial(), "ridge": 0.1},
        "kernel": {"method": "tailored", "model": balancing.Kernel(5, 2.0), "ridge": 0.1},
        "logistic": {"method": "logistic", "ridge": 0.1},
        "matching": {"method": "matching"},
    }
    return {name: balancing.balance(data, "treat", "age + race + I(educ**2)", **each) for name, each in options.items()}


def test_format_1():
    stored = pickle.loads(gzip.decompress((ROOT / "tests" / "data" / "fits_in_format_1.pickle.gz").read_bytes()))
    for name, fit in stored_calls().items():
        assert_same(stored[name].weights, fit.weights, 1e-6)
        assert_same(stored[name].table(), fit.table(), 1e-6)
        assert stored[name].effect("re78").interval == pytest.approx(fit.effect("re78").interval)
        assert fit.certificate is None or stored[name].verify().ok


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("balancing.pickles.FORMAT", 99)
        stored = pickle.dumps(stored_calls()["entropy"])
    with pytest.raises(balancing.InputError, match="later release"):
        pickle.loads(stored)
