"""A baseline table's label, such as "Age, years, mean (SD)", as a name and what its figures are."""

import re
from typing import NamedTuple

from balancing.files.margins.printed import unmarked

_N = r"(?:n|no\.?|number|count)(?: ?/ ?(?:total )?(?:n|no\.?))?(?: of \w+)?"
_COUNT = re.compile(rf"\b{_N},? ?[(\[,] ?(?:%|percent)[)\]]?|% ?\(n(?:/n)?\)|(?:, ?|\()(?:n|no\.)\)?$", re.I)
_CENTRE = re.compile(r"(?<![^\W_])(mean|median)(?![^\W_])", re.I)
_SD = re.compile(r"(?<![^\W_])(?:s\.?d\.?|std\.?(?: dev\.?)?|standard deviation)(?![^\W_])", re.I)
_OTHER = re.compile(
    r"\b(?:sem?|standard error|iqr|(?:interquartile )?range|(?:95 ?% )?ci|min\W+max|q1\W+q3|p25\W+p75)\b", re.I
)
_SHARE = re.compile(r"(?:, ?|\(|_)(?:proportion|prop|share)\)?$", re.I)
_PERCENT = re.compile(r"(?:^|[ ,(\[])(?<!\d )(?:%|percent)[)\]]?$|^% ", re.I)
_UNIT = (
    r"(?:in )?(?:y|yrs?|years?|mos?|months?|wks?|weeks?|d|days?|h|hours?|min|s|ms|k?g|mg|lbs?|[cm]?m|m?l|mm ?hg|bpm|"
    r"points?|usd|eur|[%$€£]|n ?= ?[\d, ]+|[^,()]*\b(?:[kmµμnp]?(?:g|mol)|m?l|i?u|meq|beats|cells|10\S*) ?/ ?[^,()]+)"
)
_DASH = r"[\u2013\u2014]| - "
_UNITS = re.compile(rf" ?[(\[]{_UNIT}[)\]]|(?:,|{_DASH}) ?{_UNIT} ?(?=$|,|{_DASH})| in years$", re.I)
_EDGES = " ,;:_±-\u2013\u2014"


class Label(NamedTuple):
    """`kind` is "mean", "median", "sd", "other", "count", "percent", "share", or None where nothing says.

    `spread` is "sd" or "other", if the label names the figure that follows a mean.
    """

    name: str
    kind: str | None
    spread: str | None


def label(cell: object) -> Label:
    text = "" if cell is None else unmarked(cell)
    # The last, because of "Mean arterial pressure, median"
    centre = next(reversed(list(_CENTRE.finditer(text))), None)
    spread = "sd" if _SD.search(text) else "other" if _OTHER.search(text) else None
    if centre and _COUNT.search(text):  # "mean (SD) or n (%)" settles nothing
        return Label(_name(_SD.sub("", _CENTRE.sub("", _COUNT.sub("", text)))), None, None)
    if centre:
        rest = _OTHER.sub("", _SD.sub("", text[: centre.start()] + text[centre.end() :]))
        return Label(_name(rest), centre[1].lower(), spread)
    for kind, pattern in (("count", _COUNT), ("share", _SHARE), ("percent", _PERCENT)):
        if pattern.search(text):
            return Label(_name(pattern.sub("", text)), kind, None)
    rest = _name(_OTHER.sub("", _SD.sub("", text)))
    # Alone or set apart, since SD is also stable disease, and "Age range" a variable.
    if spread and (not rest or re.search(r"[,_(] ?(sd|se|iqr|range)\)?$", text, re.I)):
        return Label(rest, spread, spread)
    return Label(_name(text), None, None)


def _name(text: str) -> str:
    """Only known units go. Without its "male", the share of "Sex (male)" could be matched to the wrong code."""
    for _ in range(2):
        text = re.sub(r"[(\[][ ,;±+/-]*[)\]]|\+/-", "", text)
    text = _UNITS.sub("", " ".join(text.split()).strip(_EDGES))
    return text.rstrip(_EDGES)
