"""Users' model files: finding a model by its typed name, and writing a file to start from."""

import re
import sys
from pathlib import Path

from scenarios.inputs.presets import preset
from tradeladder.core.errors import InputError, unknown_name
from tradeladder.core.parameters import Parameters
from tradeladder.core.storage import RecordLike, readable, user_path, whole_file
from tradeladder.core.user_digests import OUR_PACKAGES
from tradeladder.core.user_files import UserFile

_EXAMPLES = Path(__file__).parents[1] / "examples"
_IMPORTED = (*OUR_PACKAGES, "numpy", "scipy", "pandas")
_MODEL_FILE = re.compile(r"(?P<path>.+\.py)(:(?P<name>[^/\\]*))?", re.IGNORECASE)


def is_model_file(name: object) -> bool:
    """Whether a name has the form `mine.py` or `mine.py:Class`."""
    return _MODEL_FILE.fullmatch(str(name)) is not None


def find_model(name: str, changes: RecordLike, folder: Path = Path()) -> Parameters:
    """A model's parameters, with changes. A file is looked for from `folder`, and is run."""
    parts = _MODEL_FILE.fullmatch(name)
    if parts is None:
        return preset(name).replace(**changes)
    path = folder / user_path(parts["path"])
    model = _model_class(path, parts["name"])
    if not hasattr(model, "model_name"):
        raise InputError(f'{path}: {model.__name__} needs a name, as in model_name = "mine"')
    return model(**changes)


def _model_class(path: Path, name: str | None) -> type[Parameters]:
    if readable(path.name) != path.name:  # A scenario file could not name its copy.
        raise InputError(f"the name of {readable(path)} is not UTF-8; rename the file")
    module = UserFile.read(path).load().main
    models = {key: value for key, value in vars(module).items() if _is_model(value)}
    if name is not None:
        if name not in models:
            raise InputError(unknown_name(f"model in {path}", name, models))
        return models[name]
    own = {model: key for key, model in models.items() if model.__module__ == module.__name__}
    if not own:
        raise InputError(
            f"{path} defines no model: a class that inherits from tradeladder.LadderModel, or from "
            "Parameters with its own `solve`. `tradeladder new FILE.py` writes one to start from"
        )
    if len(own) > 1:
        choices = " or ".join(f"{path}:{key}" for key in own.values())
        raise InputError(f"{path} defines several models; name one, as {choices}")
    return next(iter(own))


def _is_model(value: object) -> bool:
    if not (isinstance(value, type) and issubclass(value, Parameters)):
        return False
    return value.solve is not Parameters.solve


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
