"""The words that tables use for their parts."""

import re

from balancing.files.text.words import key

STATISTICS = ("mean", "sd", "median")


def _words(text: str) -> frozenset[str]:
    return frozenset(each.strip() for each in text.split(","))


VARIABLE = _words(
    "variable, variables, var, variable name, var name, varname, characteristic, characteristics, covariate, "
    "baseline characteristic, baseline characteristics, column, term, parameter, dimension, margin, factor, feature"
)
LEVEL = _words("level, levels, category, categories, label, value label, code, statistic, statistics, stat")
# These head a long table's columns, but could as well be a variable's own name.
LOOSE_VARIABLE = _words("name, item, question, attribute, field, measure")
LOOSE_LEVEL = _words("value, values, group, class, response, answer")
VALUE = _words("value, values, target, figure, estimate")
TOTAL = _words("total, totals, grand total, subtotal, all, overall, sum, insgesamt, gesamt")
ASIDE = _words(
    "p, p value, pvalue, pval, test, smd, se, sem, moe, margin of error, ci, 95 % ci, source, note, notes, comment, "
    "comments, remarks, cum, cum %, cum percent, cumulative, cumulative %, cumulative percent, cumulative frequency"
)
SIZE = _words(
    "n, count, total n, sample size, patients, participants, subjects, no of patients, number of patients, "
    "no of participants, number of participants, no of subjects, number of subjects, patients n, participants n"
)
ABSENT = _words("missing, missing data, missing values, na, n a, nan, not reported, not recorded, not available")
_COUNT = re.compile(r"(total |weighted )?(n|no|counts?|freq|frequency|number|len|pop|population|persons|people)( \d+)?")
_PERCENT = re.compile(r"(.+ )?(%|percent|per cent|percentage|pct|perc)( of .+)?")
_SHARE = re.compile(r"((target|pop|population) )?(shares?|prop|proportions?|fraction|relative frequency)")
_STATISTICS = (
    dict.fromkeys(_words("mean, means, average, avg"), "mean")
    | dict.fromkeys(_words("sd, s d, std, stdev, stddev, std dev, st dev, std deviation, standard deviation"), "sd")
    | dict.fromkeys(_words("median, 50 %, p50, q2"), "median")
    | dict.fromkeys(_words("n, count"), "size")
    | dict.fromkeys(
        _words(
            "min, max, minimum, maximum, min max, range, iqr, q1, q3, q1 q3, p25, p75, 25 %, 75 %, se, sem, "
            "variance, unique, top, freq, null count, interquartile range"
        ),
        "other",
    )
)


def word(cell: object) -> str:
    """Without case or punctuation."""
    return "" if cell is None else " ".join(re.findall(r"[^\W_]+|%", key(cell)))


def name_key(name: object) -> str:
    return re.sub(r"[\s_]", "", key(name))


def statistic(cell: object) -> str | None:
    """One of `STATISTICS`, "size", or "other" for one that is not matched."""
    return _STATISTICS.get(word(cell))


def measure(heading: object) -> str | None:
    """Whether a column holds a "count", a "percent" or a "share"."""
    kinds = {"count": _COUNT, "percent": _PERCENT, "share": _SHARE}
    return next((kind for kind, pattern in kinds.items() if pattern.fullmatch(word(heading))), None)
