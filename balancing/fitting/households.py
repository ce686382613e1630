"""One w for each household: each row takes its household's mean features, which changes no weighted sum."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from balancing.errors import InputError
from balancing.estimands.study import Study
from balancing.terms.limits import check_terms
from balancing.terms.matrix import Matrix


def shared_within_households(study: Study) -> Study:
    """The study's moments stay those of its people."""
    sample = study.sample
    codes, prior, count = sample.extra["household"], sample.prior(), len(sample)
    if len(sample.counts) > 1 and len(np.unique(codes * len(sample.counts) + sample.stratum)) > len(np.unique(codes)):
        raise InputError(
            "A household lies in two strata, so it cannot have one weight. Use by= for a trait of households."
        )
    check_terms(sample.x.width)
    totals = np.bincount(codes, prior)[codes]
    shares = np.divide(prior, totals, out=np.zeros(count), where=totals > 0)
    members = sparse.csc_array((shares, codes, np.arange(count + 1)), (codes.max() + 1, count)).tocsr()
    means = members @ (sample.x.toarray() if sample.x.is_dense else sample.x.tosparse())
    return replace(study, samples=replace(sample, x=Matrix.of(means[codes])))
