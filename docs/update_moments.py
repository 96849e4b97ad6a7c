"""Rewrite the tables of moments.md from the catalogue: `python docs/update_moments.py`."""

import re
from pathlib import Path

from analytic.core.catalogue import DYNAMICS, PREFIX_WORDING, SHARED, Moment, listed_moments
from analytic.core.panel_statistics import CURVES, SCALARS
from analytic.models import BUILT_IN

PAGE = Path(__file__).with_name("moments.md")
_GENERATED = re.compile(r"(<!-- From here .*?-->\n).*?(<!-- End of)", re.DOTALL)


def _row(moment: Moment) -> str:
    return f"| `{moment.name}` | {moment.label} | {moment.unit} | {moment.definition} |"


def _tables() -> str:
    lines = ["", "## Shared moments", ""]
    lines += ["| Moment | Label | Unit | Definition | In a panel |", "|---|---|---|---|---|"]
    for moment in SHARED.values():
        lines.append(_row(moment) + (f" `{moment.panel_name}` |" if moment.panel_name else " |"))
    lines += ["", "## Firm dynamics", ""]
    lines += ["[`abm.firm_dynamics`](firm-dynamics.md) measures these in any panel.", ""]
    lines += ["| Moment | Label | Unit | Definition |", "|---|---|---|---|"]
    lines += (_row(DYNAMICS[name]) for name, *_ in SCALARS)
    lines += ["", "| Curve | Its moments | Unit | Definition |", "|---|---|---|---|"]
    for name, curve in CURVES.items():
        span = f"`{curve.names[0]}` to `{curve.names[-1]}`"
        lines.append(f"| `{name}` | {span} | {curve.unit} | {curve.definition} |")
    for model in BUILT_IN:
        own = [
            moment
            for name, moment in listed_moments(model).items()
            if name not in SHARED and not name.startswith(tuple(PREFIX_WORDING))
        ]
        if own:
            lines += ["", f"## Only in `{model.model_name}`", ""]
            lines += ["| Moment | Label | Unit | Definition |", "|---|---|---|---|"]
            lines += map(_row, own)
    return "\n".join([*lines, "", ""])


def updated(page: str) -> str:
    """The page with today's tables between its two comments."""
    page, count = _GENERATED.subn(lambda found: found[1] + _tables() + found[2], page)
    if count != 1:
        raise ValueError("the page must have the two comments that mark its generated part")
    return page


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text("utf-8")), "utf-8")
