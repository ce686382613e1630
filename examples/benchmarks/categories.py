"""Time categories and sparse terms:  python examples/benchmarks/categories.py [--scale S] [SECTION ...]

The peers come from PyPI: pip install weightipy tabmat. Run nothing else on the machine meanwhile.
Every time is the best of several runs of the whole public call, and every answer's imbalance is measured here:
for a category, the largest relative error of a level's share; for a number or a flag, the standardised difference.
"""

import argparse
import contextlib
import io
import itertools
import math
import sys
import tracemalloc
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from speed import RIGHT, att, best_time, design, imbalance

import balancing

SMALL = (2, 7, 5, 4, 50)
CASES = [(1_000_000, None), (200_000, 400), (200_000, 3_200), (1_000_000, 30_000)]
MOST_CELLS = 4_096


@dataclass
class Survey:
    name: str
    codes: list
    frame: pd.DataFrame
    shares: dict

    def fit(self, **options):
        return balancing.calibrate(self.frame, self.shares, **options)

    def weights(self, **options):
        return self.fit(**options).weights.to_numpy()

    def wanted(self):
        return [np.array(list(shares.values())) for shares in self.shares.values() if isinstance(shares, dict)]

    def imbalance(self, weights):
        weights = np.asarray(weights) / np.sum(weights)
        gaps = [np.bincount(code, weights) / want - 1 for code, want in zip(self.codes, self.wanted(), strict=True)]
        for name, column in self.frame.select_dtypes("number").items():
            gaps.append((weights @ column - self.shares[name]) / column.std())
        return max(np.abs(gap).max() for gap in gaps)


def survey(rows, further, scale, numbers=0):
    """Uneven categories that share a latent trait. The target is the sample under weights of 0.5 to 2, so it is
    feasible, within the bounds used here too."""
    random, rows = np.random.default_rng(0), round(rows * scale)
    levels = [*SMALL, max(2, round(further * scale))] if further else SMALL
    trait, codes, columns, tilt = random.standard_normal(rows), [], {}, np.zeros(rows)
    for number, count in enumerate(levels):
        odds = random.lognormal(0, 0.8, count)
        sizes = 1 + random.multinomial(rows - count, odds / odds.sum())
        code = np.empty(rows, dtype=np.intp)
        code[np.argsort(0.6 * trait + 0.8 * random.standard_normal(rows))] = np.repeat(np.arange(count), sizes)
        codes.append(code)
        columns[f"v{number}"] = pd.Categorical.from_codes(code, [f"level {level:05}" for level in range(count)])
        tilt += random.normal(0, 0.3, count)[code]
    weights = 2 ** np.tanh(tilt + 0.5 * trait)
    weights /= weights.sum()
    shares = {
        name: dict(zip(column.categories, np.bincount(code, weights).tolist(), strict=True))
        for (name, column), code in zip(columns.items(), codes, strict=True)
    }
    for number in range(numbers):
        columns[f"x{number}"] = column = 0.3 * trait + random.standard_normal(rows)
        shares[f"x{number}"] = float(weights @ column)
    return Survey(f"{rows:,}; {', '.join(map(str, levels))}", codes, pd.DataFrame(columns), shares)


def flagged(scale):
    """100,000 x 1,000 flags at 2%, and a treatment that depends on all of them."""
    random, rows, terms = np.random.default_rng(0), round(100_000 * scale), max(100, round(1_000 * scale))
    x = sparse.random(rows, terms, 0.02, "csr", random_state=random, data_rvs=np.ones)
    score = x @ random.standard_normal(terms)
    return x, (random.random(rows) < 1 / (1 + np.exp(0.5 - 0.8 * (score - score.mean()) / score.std()))).astype(int)


def raking_loop(codes, wanted):
    weights = np.full(len(codes[0]), 1 / len(codes[0]))
    for _ in range(1_000):
        worst = 0
        for code, want in zip(codes, wanted, strict=True):
            ratio = want / np.bincount(code, weights)
            weights *= ratio[code]
            worst = max(worst, np.abs(ratio - 1).max())
        if worst < RIGHT:
            break
    return weights


def timed(call):
    """The best time and the result, or two Nones and the reason on stderr. A slow call runs once."""
    try:
        seconds, result = best_time(call, 1)
    except balancing.BalancingError as error:
        print(f"{type(error).__name__}: {str(error).splitlines()[0]}", file=sys.stderr)
        return None, None
    return min(seconds, best_time(call, 4)[0]) if seconds < 2 else seconds, result


def peak(call):
    tracemalloc.start()
    call()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{most / 1e6:,.0f} MB"


def line(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def head(*cells):
    line(*cells)
    print("|---" * len(cells) + "|")


def measured(call, gap, baseline):
    """The time, and its cells: time, over the baseline, imbalance and peak memory."""
    seconds, weights = timed(call)
    if seconds is None:
        return None, ["refused", "", "", ""]
    over = f"{seconds / baseline:.2f}x" if baseline else ""
    return seconds, [f"{seconds:.3f} s", over, f"{gap(weights):.0e}", peak(call)]


def by_weightipy(case):
    import weightipy

    # It compares every row with every level, and the largest case would take it many minutes.
    if len(case.frame) * sum(map(len, case.shares.values())) > 2e9:
        return "not run", ""
    scheme = weightipy.scheme_from_dict(case.shares)
    with contextlib.redirect_stdout(io.StringIO()):
        seconds, weights = timed(partial(weightipy.weight, case.frame, scheme))
    return f"{seconds:.3f} s", f"{case.imbalance(weights):.0e}"


def raking(scale):
    ours = "Ours", "Over the loop", "Imbalance", "Peak memory"
    head("Rows; levels", *ours, "A raking loop", "Its imbalance", "weightipy", "Its imbalance")
    cases = [survey(*case, scale) for case in CASES]
    first = cases[0]
    cases.insert(1, Survey(f"{first.name}, as text", first.codes, first.frame.astype(str), first.shares))
    for case in cases:
        loop, weights = timed(partial(raking_loop, case.codes, case.wanted()))
        _, cells = measured(case.weights, case.imbalance, loop)
        line(case.name, *cells, f"{loop:.3f} s", f"{case.imbalance(weights):.0e}", *by_weightipy(case))


def options(scale):
    head("Rows; levels", "Case", "Time", "Over raking", "Imbalance", "Peak memory")
    for size in CASES:
        case, mixed = survey(*size, scale), survey(*size, scale, numbers=5)
        plain, cells = measured(case.weights, case.imbalance, None)
        line(case.name, "raking", *cells)
        for name, given in {
            "stable": {"method": "stable"},
            "bounds=(0.3, 2.5)": {"bounds": (0.3, 2.5)},
            "tolerance=0.002 (in SDs, so shares stay off)": {"tolerance": 0.002},
        }.items():
            line("", name, *measured(partial(case.weights, **given), case.imbalance, plain)[1])
        line("", "with 5 numbers", *measured(mixed.weights, mixed.imbalance, plain)[1])


def flags(scale):
    x, d = flagged(scale)
    dense = x.toarray()
    gram, _ = timed(partial(np.matmul, dense.T, dense))
    target, sd = dense[d == 1].mean(axis=0), dense[d == 1].std(axis=0, ddof=1)

    def gap(weights):
        controls = weights * (d == 0)
        return np.abs((x.T @ controls / controls.sum() - target) / sd).max()

    head("Entropy ATT on flags at 2%", "Time", "Over X.T @ X", "Imbalance", "Peak memory", "One dense X.T @ X")
    for name, data in {"CSR": x, "dense": dense}.items():
        cells = measured(partial(att, data, d), gap, gram)[1]
        line(f"{x.shape[0]:,} x {x.shape[1]:,}, {name}", *cells, f"{gram:.3f} s")


def verify(scale):
    head("Rows; levels", "verify()")
    case = survey(*CASES[0], scale)
    _, fit = timed(case.fit)
    seconds, check = (None, None) if fit is None else timed(fit.verify)
    line(case.name, "refused" if check is None else f"{seconds:.2f} s{'' if check.ok else ' (failed)'}")


def inference(scale):
    def report(name, fitting, verb, y):
        fitted, fit = timed(fitting)
        if fit is None:
            return line(name, f"{verb}()", "refused", "", "", "")
        # A fresh fit each time, since a second call could reuse what the first worked out.
        runs = [timed_once(fitting(), verb, y) for _ in range(3 if fitted < 2 else 1)]
        if None in runs:
            return line(name, f"{verb}()", f"{fitted:.3f} s", "refused", "", "")
        memory = peak(partial(getattr(fit, verb), y))
        return line(name, f"{verb}()", f"{fitted:.3f} s", f"{min(runs):.3f} s", f"{min(runs) / fitted:.1f}", memory)

    def timed_once(fit, verb, y):
        with contextlib.suppress(balancing.BalancingError):
            return best_time(partial(getattr(fit, verb), y), 1)[0]

    head("Case", "Call", "The fit", "Time", "In fits", "Peak memory")
    random = np.random.default_rng(1)
    for size in CASES:
        case = survey(*size, scale)
        y = sum(code / code.max() for code in case.codes) + random.standard_normal(len(case.frame))
        report(case.name, case.fit, "mean", y)
    x, d = flagged(scale)
    y = x @ random.standard_normal(x.shape[1]) + d + random.standard_normal(len(d))
    report(f"{x.shape[0]:,} x {x.shape[1]:,} flags", partial(balancing.balance, x, d, estimand="ATT"), "effect", y)


def passes(scale):
    import dask.dataframe as dd

    def report(name, fitting, gap):
        seconds, fit = timed(fitting)
        if fit is None:
            return line(name, "refused", "", "")
        return line(name, fit.passes, f"{seconds:.2f} s", f"{gap(fit.weights.compute().to_numpy()):.0e}")

    head("Dask, 8 partitions", "Passes", "Time", "Imbalance")
    x, d = design(round(1_000_000 * scale), 20)
    frame = dd.from_pandas(pd.DataFrame(x).add_prefix("x").assign(d=d), npartitions=8)
    fitting = partial(balancing.balance, frame, "d", list(frame.columns[:-1]), estimand="ATT")
    report(f"Entropy ATT, {len(x):,} x 20 numbers", fitting, lambda weights: imbalance(x, d, weights[d == 0]))
    for size in CASES[:2]:
        case = survey(*size, scale)
        frame = dd.from_pandas(case.frame, npartitions=8)
        report(f"Raking {case.name}", partial(balancing.calibrate, frame, case.shares), case.imbalance)


class Fused:
    """Categories in NumPy. Small ones share a joint code: one bincount over the rows, then a small table."""

    def __init__(self, joints, dummies):
        self.joints, self.dummies = joints, dummies

    @classmethod
    def of(cls, columns):
        groups = [[]]
        for column in columns:
            if groups[-1] and math.prod(len(each.categories) for each in [*groups[-1], column]) > MOST_CELLS:
                groups.append([])
            groups[-1].append(column)
        joints, dummies = [], []
        for group in groups:
            shape, joint = [len(column.categories) for column in group], group[0].codes.astype(np.intp)
            for column in group[1:]:
                joint *= len(column.categories)
                joint += column.codes
            joints.append(joint)
            levels = np.indices(shape).reshape(len(shape), -1).T + np.cumsum([0, *shape[:-1]])
            starts = np.arange(0, levels.size + 1, len(shape))
            dummies.append(sparse.csr_array((np.ones(levels.size), levels.ravel(), starts)))
        return cls(joints, dummies)

    def __getitem__(self, key):
        return Fused([joint.take(key[0]) for joint in self.joints], self.dummies)

    def matvec(self, vector):
        parts = np.split(vector, np.cumsum([cells.shape[1] for cells in self.dummies])[:-1])
        first, *rest = ((cells @ part).take(joint) for (joint, cells), part in zip(self.groups(), parts, strict=True))
        return sum(rest, first)

    def transpose_matvec(self, weights):
        return np.concatenate([cells.T @ np.bincount(joint, weights, cells.shape[0]) for joint, cells in self.groups()])

    def sandwich(self, weights):
        blocks = [[None] * len(self.joints) for _ in self.joints]
        for a, (joint, cells) in enumerate(self.groups()):
            blocks[a][a] = (cells.T @ cells.multiply(np.bincount(joint, weights, cells.shape[0])[:, None])).toarray()
            for b, (other, others) in enumerate(self.groups()[:a]):
                shape = others.shape[0], cells.shape[0]
                table = np.bincount(other * shape[1] + joint, weights, math.prod(shape)).reshape(shape)
                blocks[b][a] = others.T @ table @ cells
                blocks[a][b] = blocks[b][a].T
        return np.block(blocks)

    def groups(self):
        return list(zip(self.joints, self.dummies, strict=True))


class Paired:
    """A CSR matrix whose Gram matrix comes from pairs of entries, in rows grouped by how many entries they have."""

    def __init__(self, x):
        self.x = x

    def __getitem__(self, key):
        return type(self)(self.x[key[0]])

    def matvec(self, vector):
        return self.x @ vector

    def transpose_matvec(self, weights):
        return self.x.T @ weights

    def sandwich(self, weights):
        x, terms = self.x, self.x.shape[1]
        counts, upper = np.diff(x.indptr), np.zeros(terms**2)
        for count in np.unique(counts[counts > 0]):
            alike, (left, right) = np.flatnonzero(counts == count), np.triu_indices(count)
            for rows in np.array_split(alike, 1 + len(alike) * len(left) // 2_000_000):
                entries = x.indptr[rows] + np.arange(count)[:, None]
                columns, values = x.indices[entries].astype(np.intp), x.data[entries]
                cells, products = (columns * terms)[left], (values * weights[rows])[left]
                cells += columns[right]
                products *= values[right]
                upper += np.bincount(cells.ravel(), products.ravel(), terms**2)
        upper = upper.reshape(terms, terms)
        return upper + upper.T - np.diag(upper.diagonal())


def tabmat(scale):
    import tabmat as library

    def split(columns):
        return library.SplitMatrix([library.CategoricalMatrix(column) for column in columns])

    def compare(name, data, *builders):
        built = [timed(partial(build, data)) for build in builders]
        matrices, random = [matrix for _, matrix in built], np.random.default_rng(2)
        rows, terms = matrices[0].shape
        weights, half = random.random(rows), np.flatnonzero(random.random(rows) < 0.5)
        runs = {"construction": built, "half of the rows": [timed(lambda m=m: m[half, :]) for m in matrices]}
        products = {"matvec": random.random(terms), "transpose_matvec": weights, "sandwich": weights}
        # The sandwich is dense: 7 GB at 30,000 levels.
        for verb, vector in itertools.islice(products.items(), 3 if terms < 5_000 else 2):
            runs[verb] = [timed(partial(getattr(matrix, verb), vector)) for matrix in matrices]
            assert np.allclose(*(result for _, result in runs[verb]))
        for verb, ((theirs, _), (plain, _)) in runs.items():
            line(
                name,
                verb,
                f"{1000 * theirs:.1f} ms",
                f"{1000 * plain:.1f} ms",
                f"{theirs / plain:,.2f}x" if plain > 1e-5 else "",
            )
            name = ""

    head("Case", "Operation", "tabmat", "NumPy and SciPy", "tabmat over them")
    for size in CASES:
        case = survey(*size, scale)
        compare(case.name, [column.array for _, column in case.frame.items()], split, Fused.of)
    x, _ = flagged(scale)
    compare(f"{x.shape[0]:,} x {x.shape[1]:,} flags", x, lambda x: library.SparseMatrix(x.tocsc()), Paired)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (raking, options, flags, verify, inference, passes, tabmat)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(sections)}; all by default")
    parser.add_argument("--scale", type=float, default=1, help="shrinks the rows, the further variable and the flags")
    given = parser.parse_args()
    for name in given.sections or sections:
        sections[name](given.scale)
        print()
