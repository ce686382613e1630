import gc
import os

# The tests run in several processes, which gain nothing from threads of their own.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

import balancing

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="module", autouse=True)
def _short_collections():
    """The command collects garbage when it fails, which is slow among every library that the tests have loaded."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def lalonde():
    return balancing.datasets.lalonde()


@pytest.fixture(scope="session")
def nsw_cps():
    return balancing.datasets.nsw_cps()
