"""The model files that `tradeladder new` writes: copies of the examples, under the user's name."""

import re
import sys
from pathlib import Path

from tradeladder.core.errors import InputError, unknown_name
from tradeladder.core.storage import readable, user_path, whole_file

_EXAMPLES = Path(__file__).parents[1] / "examples"
_IMPORTED = ("tradeladder", "analytic", "abm", "scenarios", "empirics", "numpy", "scipy", "pandas")


def write_starter(file: str | Path, example: str) -> Path:
    """Write an example model to a new file, whose name becomes the model's."""
    path = user_path(file)
    if path.suffix != ".py":
        raise InputError(f"a model file's name ends in .py, as in {path.stem or 'mine'}.py")
    if readable(path.name) != path.name:
        raise InputError(f"the name {readable(path.name)} is not UTF-8; choose another")
    if path.stem in _IMPORTED or path.stem in sys.stdlib_module_names:
        raise InputError(f"{path.name} would hide Python's own `{path.stem}`; choose another name")
    examples = {one.stem: one for one in sorted(_EXAMPLES.glob("[a-z]*.py"))}
    if example not in examples:
        raise InputError(unknown_name("example", example, examples))
    name = re.sub(r"\W", "_", path.stem)
    text = examples[example].read_text("utf-8")
    text = text.replace(f'model_name = "{example}"', f'model_name = "{name}"')
    text = text.replace(f" {example}.py", f" {name}.py" if name == path.stem else " FILE.py")
    with whole_file(path) as partial:
        partial.write_text(text, "utf-8")
    return path
