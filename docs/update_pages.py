"""Rewrite the generated parts of moments.md and reference.md: `python docs/update_pages.py`.

Only this project's own text is used. Type annotations and what Python or a library words by itself
are left out, since they differ between versions.
"""

import dataclasses
import inspect
import re
from collections import Counter
from functools import cached_property
from pathlib import Path
from types import FunctionType
from typing import Any, get_args

import typer

import abm
import analytic
import empirics
import scenarios
from analytic.models import BUILT_IN
from scenarios.cli import app
from tradeladder.core.catalogue import (
    DYNAMICS,
    IF_CLOSED,
    PREFIX_WORDING,
    SHARED,
    Moment,
    listed_moments,
)
from tradeladder.core.panel_statistics import CURVES, SCALARS
from tradeladder.core.read_only import _GuardedProperty
from tradeladder.reporting.report import Report
from tradeladder.reporting.results import Result
from tradeladder.reporting.saved import ResultDataset

DOCS = Path(__file__).parent
PACKAGES = (analytic, abm, scenarios, empirics)
_GENERATED = re.compile(r"(<!-- From here .*?-->\n).*?(<!-- End of)", re.DOTALL)
_PROPERTIES = (property, cached_property, _GuardedProperty)
_METHODS = (FunctionType, classmethod, staticmethod)
_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def _moment_row(moment: Moment) -> str:
    return f"| `{moment.name}` | {moment.label} | {moment.unit} | {moment.definition} |"


def moments() -> str:
    """The tables of the moment catalogue."""
    lines = ["", "## Shared moments", ""]
    lines += ["| Moment | Label | Unit | Definition | In a panel |", "|---|---|---|---|---|"]
    for moment in SHARED.values():
        lines.append(
            _moment_row(moment) + (f" `{moment.panel_name}` |" if moment.panel_name else " |")
        )
    lines += ["", "## In a closed economy", ""]
    lines += ["| Moment | Label | Unit | Definition |", "|---|---|---|---|"]
    lines += map(_moment_row, IF_CLOSED.values())
    lines += ["", "## Firm dynamics", ""]
    lines += ["[`abm.firm_dynamics`](firm-dynamics.md) measures these in any panel.", ""]
    lines += ["| Moment | Label | Unit | Definition |", "|---|---|---|---|"]
    lines += (_moment_row(DYNAMICS[name]) for name, *_ in SCALARS)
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
            lines += map(_moment_row, own)
    return "\n".join([*lines, "", ""])


def _is_ours(thing: Any) -> bool:
    package = getattr(thing, "__module__", "").partition(".")[0]
    return package in {"tradeladder", *(one.__name__ for one in PACKAGES)}


def _escaped(text: str) -> str:
    """The text with Markdown's signs made harmless, except within `code`."""
    parts = text.split("`")
    parts[::2] = [re.sub(r"([*$|]|<(?=[\w/]))", r"\\\1", part) for part in parts[::2]]
    return "`".join(parts)


def _docstring(raw: str | None, name: str) -> str:
    text = inspect.cleandoc(raw or "")
    # A dataclass or a named tuple without a docstring is given its signature as one.
    if not text or text.startswith(f"{name.rpartition('.')[2]}("):
        raise ValueError(f"{name} is public, so it needs a docstring")
    return text


def _markdown(docstring: str) -> str:
    """A NumPy-style docstring, with each section's `name : meaning` entries as a list."""
    opening, *sections = _SECTION.split(docstring)
    blocks = [
        block if block.startswith("    ") else _escaped(block)
        for block in opening.strip().split("\n\n")
    ]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        entries = re.sub(r"\n +", " ", body.strip())
        entries = re.sub(r"^([\w*, ]+?) :", r"- `\1`:", entries, flags=re.MULTILINE)
        blocks += [f"{title}:", _escaped(entries)]
    return "\n\n".join(blocks)


def _default(value: Any) -> str:
    is_plain = value is None or type(value) in (bool, int, float, str, tuple)
    return repr(value) if is_plain else "..."


def _arguments(function: Any) -> str:
    """A signature in brackets, without its annotations."""
    shown: list[str] = []
    for one in inspect.signature(function).parameters.values():
        if one.kind is one.KEYWORD_ONLY and not any(text.startswith("*") for text in shown):
            shown.append("*")
        stars = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind, "")
        default = "" if one.default is one.empty else f"={_default(one.default)}"
        if one.name not in ("self", "cls") and not one.name.startswith("_"):
            shown.append(stars + one.name + default)
    return f"({', '.join(shown)})"


def _returned(function: Any) -> list[type]:
    """The classes of ours that a function is declared to return."""
    declared = inspect.signature(function).return_annotation
    return [one for one in get_args(declared) or [declared] if _is_ours(one)]


def _explained_bases(kind: type, listed: list[type]) -> list[type]:
    """The base classes that have an entry. That of `Result` also serves for datasets."""
    return [base for base in kind.__mro__[1:] if base in [*listed, ResultDataset]]


def _members(kind: type, listed: list[type]) -> dict[str, Any]:
    """A class's public methods and properties, less those that a listed base class explains."""
    explained = {base for one in _explained_bases(kind, listed) for base in one.__mro__}
    members = {}
    for base in reversed(kind.__mro__):
        if _is_ours(base) and base not in explained:
            members |= vars(base)
    return {
        name: member
        for name, member in sorted(members.items())
        if not name.startswith(("_", "model_"))
        and isinstance(member, _PROPERTIES + _METHODS)
        and (member.__doc__ or not any(name in vars(base) for base in explained))
    }


def _member_entry(kind: type, name: str, member: Any) -> str:
    found = getattr(kind, name)
    arguments = "" if isinstance(member, _PROPERTIES) else _arguments(found)
    inherited = [vars(base)[name] for base in kind.__mro__ if _is_ours(base) and name in vars(base)]
    documented = next((one for one in inherited if one.__doc__), None)
    text = _markdown(_docstring(documented and documented.__doc__, f"{kind.__name__}.{name}"))
    return f"- `{name}{arguments}`: " + re.sub(r"\n(?=.)", "\n  ", text)


def _parameter_table(model: Any) -> str:
    lines = ["| Parameter | Symbol | Default | Meaning | Range |", "|---|---|---|---|---|"]
    for row in model.describe():
        value = row["default"]
        default = f"{value:.6g}" if isinstance(value, float) else str(value)
        default += " (assumed)" * row["assumed"]
        cells = [f"`{row['name']}`", row["symbol"], default, row["meaning"], row["range"]]
        lines.append(f"| {' | '.join(map(_escaped, cells))} |")
    return "\n".join(lines)


def _class_entry(kind: type, listed: list[type], *, made_by_users: bool) -> list[str]:
    name = kind.__name__
    blocks = [f"### {name}"]
    is_model = issubclass(kind, analytic.Parameters)
    is_result = issubclass(kind, Result)
    has_own_constructor = dataclasses.is_dataclass(kind) or _is_ours(kind.__init__)
    if made_by_users and has_own_constructor and not is_model and not is_result:
        blocks.append(f"`{name}{_arguments(kind)}`")
    text = _docstring(vars(kind)["__doc__"], name)
    if kind is Result:
        text = text.partition("\n\n")[0]  # The rest is for those who write a new kind of result.
    if kind in BUILT_IN:
        text = _SECTION.split(text)[0]  # The table below takes the place of its list of parameters.
    blocks.append(_markdown(text))
    if kind in BUILT_IN:
        return [*blocks, _parameter_table(kind)]
    lead = "Members:"
    if bases := _explained_bases(kind, listed):
        base = Result if bases[0] is ResultDataset else bases[0]
        lead = f"Members, beside those of {_link(base)}:"
    entries = [_member_entry(kind, *member) for member in _members(kind, listed).items()]
    if entries:
        return [*blocks, lead, "\n".join(entries)]
    return [*blocks, f"Its members are those of {_link(base)}."] if bases else blocks


def _link(kind: type) -> str:
    return f"[`{kind.__name__}`](#{kind.__name__.lower()})"


def _function_entry(name: str, function: Any) -> list[str]:
    call = f"`{name}{_arguments(function)}`"
    if returned := _returned(function):
        call += " returns " + " or ".join(map(_link, returned))
    return [f"### {name}()", call, _markdown(_docstring(function.__doc__, name))]


def _public(package: Any) -> dict[str, Any]:
    """A package's functions and classes by name, with those of a public submodule."""
    found = {}
    for name in sorted(package.__all__, key=str.lower):
        thing = getattr(package, name)
        if inspect.ismodule(thing):
            found |= {f"{name}.{inner}": one for inner, one in _public(thing).items()}
        elif callable(thing):
            found[name] = thing
    return found


def _names() -> list[str]:
    public = {package: _public(package) for package in PACKAGES}
    things = [thing for names in public.values() for thing in names.values()]
    returned = {kind for one in things if inspect.isfunction(one) for kind in _returned(one)}
    unnamed = sorted((returned | {Report}) - {*things}, key=lambda kind: kind.__name__)
    listed = [Result, *filter(inspect.isclass, things), *unnamed]
    blocks = []
    for package, names in public.items():
        blocks += [f"## {package.__name__}", _docstring(package.__doc__, package.__name__)]
        for name, thing in names.items():
            if inspect.isclass(thing):
                blocks += _class_entry(thing, listed, made_by_users=True)
            else:
                blocks += _function_entry(name, thing)
    blocks += ["## What they return", "These classes have no public name to import."]
    for kind in [Result, *unnamed]:
        blocks += _class_entry(kind, listed, made_by_users=False)
    return blocks


def _options(command: Any) -> list[tuple[str, str]]:
    """Each argument and option of a command, as it is typed, with its help."""
    declared = inspect.signature(command.callback).parameters
    rows = []
    for one in command.params:
        if getattr(one, "hidden", False):
            continue
        is_option = one.opts[0].startswith("-")
        typed = ", ".join([*one.opts, *one.secondary_opts]) if is_option else one.name.upper()
        typed += f" {one.metavar}" if is_option and one.metavar else ""
        default = declared[one.name].default
        shown = f" Default: `{default}`." if type(default) in (int, float, str) and default else ""
        rows.append((typed, " ".join((one.help or "").split()) + shown))
    return rows


def _option_table(rows: list[tuple[str, str]]) -> str:
    lines = ["| Option | Meaning |", "|---|---|"]
    for typed, meaning in rows:
        lines.append("| `{}` | {} |".format(typed.replace("|", "\\|"), _escaped(meaning)))
    return "\n".join(lines)


def _commands() -> list[str]:
    commands = typer.main.get_command(app).commands
    options = {name: _options(command) for name, command in commands.items()}
    uses = Counter(row for rows in options.values() for row in rows)
    common = {}
    for (typed, meaning), count in uses.most_common():
        if count >= 3 and typed.startswith("-"):
            common.setdefault(typed, meaning)
    blocks = ["## Commands", "Several commands share these options."]
    blocks.append(_option_table(sorted(common.items())))
    for name, command in commands.items():
        blocks += [f"### tradeladder {name}", _markdown(_docstring(command.callback.__doc__, name))]
        shared = [row for row in options[name] if row in common.items()]
        if own := [row for row in options[name] if row not in shared]:
            blocks.append(_option_table(own))
        if shared:
            flags = ", ".join(f"`{re.split('[ ,]', typed)[0]}`" for typed, _ in shared)
            blocks.append(f"Shared options: {flags}.")
    return blocks


def reference() -> str:
    """Every command and public name, from its docstring."""
    return "\n" + "\n\n".join([*_commands(), *_names()]) + "\n\n"


PAGES = {"moments.md": moments, "reference.md": reference}


def updated(name: str, page: str) -> str:
    """The page with today's text between its two comments."""
    page, count = _GENERATED.subn(lambda found: found[1] + PAGES[name]() + found[2], page)
    if count != 1:
        raise ValueError(f"{name} must have the two comments that mark its generated part")
    return page


if __name__ == "__main__":
    for path in (DOCS / name for name in PAGES):
        path.write_text(updated(path.name, path.read_text("utf-8")), "utf-8", newline="\n")
