"""Tables that pdflatex compiles with no package. Users' text stays text."""

import re
import unicodedata

from tradeladder.reporting.views import View, is_number

_GREEK = {
    "αβγδεζηθικλμ": "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu",
    "νξπρστυφχψω": "nu xi pi rho sigma tau upsilon varphi chi psi omega",
    "ΓΔΘΛΞΠΣΦΨΩ": "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
    "ϕϵ±×≤≥∞≈·": "phi epsilon pm times leq geq infty approx cdot",
}
_MATH = {
    letter: f"\\{name}"
    for letters, names in _GREEK.items()
    for letter, name in zip(letters, names.split(), strict=True)
}
_SPECIALS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{letter: f"${command}$" for letter, command in _MATH.items()},
    **{letter: letter for letter in "ßæÆœŒøØłŁı–—‘’“”£§°€"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
}
# Combining marks, with their commands in text and in mathematics.
_ACCENTS = {
    "\u0300": ("`", "grave"),
    "\u0301": ("'", "acute"),
    "\u0302": ("^", "hat"),
    "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"),
    "\u0306": ("u", "breve"),
    "\u0307": (".", "dot"),
    "\u0308": ('"', "ddot"),
    "\u030a": ("r", "mathring"),
    "\u030b": ("H", "ddot"),
    "\u030c": ("v", "check"),
    "\u0327": ("c", "underline"),
}
_LONGEST_LINE = 45  # Characters. A column with a longer cell wraps.
_WRAPPED_WIDTH = 0.45  # Of the line, shared by the columns that wrap.


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it stands. A character that its fonts lack shows its code."""
    letters = re.findall(r"(?s)(.)([\u0300-\u036f]*)", unicodedata.normalize("NFD", text))
    return "".join(_letter(base, marks) for base, marks in letters)


def _letter(base: str, marks: str) -> str:
    if base.isspace():
        return " "
    if not (base in _SPECIALS or (base.isascii() and base.isprintable())):
        return f"(U+{ord(base):04X})"
    accent = _ACCENTS.get(marks[:1])
    if accent and base in _MATH:
        return f"$\\{accent[1]}{{{_MATH[base]}}}$"
    if accent and base.isalpha():
        return f"\\{accent[0]}{{{base}}}"
    return _SPECIALS.get(base, base)


def _cell(text: str) -> str:
    """A number gets a true minus sign and a power of ten."""
    if not is_number(text):
        return latex_text(text)
    text = re.sub(r"e([-+]\d+)", lambda found: rf"$\times10^{{{int(found[1])}}}$", latex_text(text))
    return re.sub(r"^([-+])", r"$\1$", text)


def _heading(text: str, is_numeric: bool) -> str:
    """Over a column of numbers, a long heading takes several lines."""
    lines = re.findall(r"\S.{0,15}(?=\s|$)|\S+", text)
    if not is_numeric or len(lines) < 2:
        return latex_text(text)
    stacked = r"\\".join(map(latex_text, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{stacked}\end{{tabular}}"


def latex_table(view: View) -> str:
    """A `tabular` for `\\input`."""
    numeric = view.numeric
    wraps = [any(len(row[n]) > _LONGEST_LINE for row in view.rows) for n in range(len(numeric))]
    paragraph = rf"p{{{_WRAPPED_WIDTH / max(sum(wraps), 1):.2f}\linewidth}}"
    alignment = "".join(
        paragraph if is_long else "r" if is_numeric else "l"
        for is_long, is_numeric in zip(wraps, numeric, strict=True)
    )
    head = " & ".join(map(_heading, view.header, numeric)) + r" \\"
    body = [" & ".join(map(_cell, row)) + r" \\" for row in view.rows]
    opening = rf"\begin{{tabular}}{{{alignment or 'l'}}}"
    return "\n".join([opening, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])
