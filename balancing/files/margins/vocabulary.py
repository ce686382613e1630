"""The words that tables use for their parts."""

import re
from collections.abc import Iterable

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
_PEOPLE = "persons|people|population|(?:usual )?residents|inhabitants|adults|households"
TOTAL = _words("total, totals, grand total, subtotal, all, overall, sum, insgesamt, gesamt, both sexes") | {
    f"{whole} {what}"
    for whole in ("all", "total")
    for what in _words(
        "persons, people, population, residents, usual residents, adults, households, respondents, ages, regions, "
        "categories"
    )
}
ASIDE = _words(
    "p, p value, pvalue, pval, test, smd, se, sem, moe, margin of error, ci, 95 % ci, source, note, notes, comment, "
    "comments, remarks, cum, cum %, cum percent, cumulative, cumulative %, cumulative percent, cumulative frequency"
)
SIZE = _words(
    "n, count, obs, total n, sample size, patients, participants, subjects, no of patients, number of patients, "
    "no of participants, number of participants, no of subjects, number of subjects, patients n, participants n"
)
ABSENT = _words("missing, missing data, missing values, na, n a, nan, not reported, not recorded, not available")
SEXES = {"male": _words("male, males, man, men, m"), "female": _words("female, females, woman, women, f")}
_UNITS = {"thousands": 1e3, "000s": 1e3, "000": 1e3, "1000s": 1e3, "millions": 1e6}
_YEAR = r"(?:(?:mid )?(?:19|20)\d\d)"
_COUNT = re.compile(
    rf"({_YEAR} )?((total|weighted|target|census|resident|estimated) )?"
    rf"(n|no|counts?|freq|frequency|number|len|pop|{_PEOPLE}|(n|no|number) of ({_PEOPLE}))"
    rf"( (n|count|size|total|estimate))?( ?{_YEAR})?( (in )?({'|'.join(_UNITS)}))?"
)
_PERCENT = re.compile(r"(.+ )?(%|percent|per cent|percentage|pct|perc)( of .+)?")
_SHARE = re.compile(r"((target|pop|population) )?(shares?|prop|proportions?|fraction|relative frequency)")
_STATISTICS = (
    dict.fromkeys(_words("mean, means, average, avg"), "mean")
    | dict.fromkeys(_words("sd, s d, std, stdev, stddev, std dev, st dev, std deviation, standard deviation"), "sd")
    | dict.fromkeys(_words("median, 50 %, p50, q2"), "median")
    | dict.fromkeys(_words("n, count, obs"), "size")
    | dict.fromkeys(
        _words(
            "min, max, minimum, maximum, min max, range, iqr, q1, q3, q1 q3, p25, p75, 25 %, 75 %, se, sem, "
            "variance, unique, top, freq, null count, interquartile range, 1st qu, 3rd qu, na s"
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


def unit(heading: object) -> float:
    """How many people a figure of 1 stands for, as in "Population (thousands)"."""
    found = re.search(rf"(?:\(['\u2019]?|\bin |, )({'|'.join(_UNITS)})\b", key(heading))
    return _UNITS[found[1]] if found else 1


def is_of_sample(heading: object) -> bool:
    return bool(re.search(r"\b(sample|unweighted|respondents|achieved)\b", word(heading)))


def is_of_target(heading: object) -> bool:
    return bool(re.search(r"\b(target|population|pop|census|benchmark)\b", word(heading)))


def sex(level: object) -> str | None:
    return next((name for name, words in SEXES.items() if word(level) in words), None)


def are_answers(headings: Iterable[object]) -> bool:
    """Whether these hold "No" or "N" as the other half of a yes, where alone they would head a count."""
    words = set(map(word, headings))
    return {"no", "yes"} <= words or {"n", "y"} <= words


def is_unnamed(heading: object) -> bool:
    """R's table() calls its variables Var1 and Var2, and pandas' crosstab() row_0 and col_0."""
    return word(heading) in {"", "value", *LEVEL} or bool(re.fullmatch(r"Var\d|(row|col)_\d", str(heading)))


def measure(heading: object) -> str | None:
    """Whether a column holds a "count", a "percent" or a "share"."""
    kinds = {"count": _COUNT, "percent": _PERCENT, "share": _SHARE}
    return next((kind for kind, pattern in kinds.items() if pattern.fullmatch(word(heading))), None)
