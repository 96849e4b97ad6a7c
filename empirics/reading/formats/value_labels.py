"""Whether a labelled column of Stata or SPSS means its codes or its labels."""

import re

import pandas as pd

from empirics.errors import DataError, listing, warn

_NUMBER = re.compile(r"[-+]?\d[\d.,]*")
_NO_ANSWER = re.compile(
    r"missing|refus|unknown|n.t know|not (know|avail|appl|report|stated)|no answer|suppress"
    r"|confidential|withheld|^n[./]?a\.?$",
    re.IGNORECASE,
)
_STATA_MISSING = 2_147_483_621  # Labels from this code on belong to . and .a to .z.


def resolve_labels(
    cells: pd.Series, value_labels: dict[float, str], *, identifier: bool
) -> tuple[pd.Series, dict[str, str]]:
    """The column as it is meant, and for an identifier the other name of each of its values.

    Stata's `encode` and SPSS's `AUTORECODE` number the distinct texts from 1 and keep the texts
    as labels, so those codes mean nothing. Codes such as 10 for "Food" are the data themselves.
    """
    if cells.dtype.kind not in "fiu":
        return cells, {}
    labels = {
        float(code): str(text).strip()
        for code, text in value_labels.items()
        if code < _STATA_MISSING
    }
    codes = cells.astype(float)
    used = {code: labels.get(code) for code in codes.dropna().unique()}
    unanswered = [code for code, text in used.items() if text and _NO_ANSWER.search(text)]
    texts = {code: text for code, text in used.items() if text is not None}
    is_whole = len(texts) == len(used)
    # pandas counts from 0, but a pair of 0 and 1 is a dummy.
    first = 0 if 0 in labels and len(labels) > 2 else 1
    is_counted = sorted(labels) == list(range(first, first + len(labels)))
    answers = [text for code, text in texts.items() if code not in unanswered]
    is_numeric = bool(answers) and all(_NUMBER.fullmatch(text) for text in answers)
    has_digits = any(re.search(r"\d", text) for text in answers)
    # Names that repeat would merge firms or industries that the codes keep apart.
    names_each = is_numeric or len(set(texts.values())) == len(texts)
    names_countries = set(answers) <= {"Home", "Foreign"}
    if is_whole and identifier and names_each and (is_numeric or is_counted or names_countries):
        other = {text: f"{code:.15g}" for code, text in texts.items()}
        return codes.map(texts).astype("string"), {} if is_numeric else other
    if is_whole and not identifier and (is_numeric or (is_counted and has_digits)):
        return codes.mask(codes.isin(unanswered)).map(texts).astype("string"), {}
    if is_counted and is_numeric and not is_whole:
        raise DataError(
            f"{cells.name!r} has numbers as value labels, but some of its codes have no label; "
            "decode it, or remove the labels"
        )
    if identifier:
        return cells, {f"{code:.15g}": text for code, text in texts.items()}
    if unanswered:
        found = listing(f"{code:g} ({labels[code]})" for code in unanswered)
        count = codes.isin(unanswered).sum()
        warn(f"{count:,} cell(s) of {cells.name!r} are missing by their value labels: {found}")
    if is_counted and len(answers) > 2:
        warn(
            f"{cells.name!r} is read as its codes, not as its value labels ({listing(answers, 3)})"
        )
    return cells.mask(codes.isin(unanswered)), {}
