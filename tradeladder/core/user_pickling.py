"""Pickling a user's model class, so that a worker gets the same model without having its file.

Python pickles a class by name, and a worker would import whatever has that name on its machine.
We send the file's text instead, run it there, and warn if it gives other values than it did here.
"""

import sys
import uuid
import warnings
from dataclasses import dataclass
from types import ModuleType

from tradeladder.core.errors import ModelWarning
from tradeladder.core.user_digests import EMPTY, UNKNOWN, value_digests
from tradeladder.core.user_files import RUNNING, UserFile, file_of, origin_of

_keys: dict[type, str] = {}
_classes: dict[str, type] = {}  # By key: those that this process has sent or received.


@dataclass(frozen=True)
class Portable:
    """The text behind a class, and what it takes to check that the text gives that class.

    Attributes
    ----------
    key : the same for one class, and new each time that its file is run.
    module, name : the class's own.
    place : which of the file's texts has it.
    values : the `value_digests` of its file, where it was sent from.
    """

    key: str
    file: UserFile
    module: str
    name: str
    place: str
    values: dict[str, str]

    @classmethod
    def of(cls, defined: type) -> "Portable | None":
        """None unless the class is at the top level of a user's file."""
        if (origin := origin_of(defined)) is None:
            return None
        key = _keys.setdefault(defined, uuid.uuid4().hex)
        _classes[key] = defined
        names = (defined.__module__, defined.__name__, origin.place)
        return cls(key, origin.file, *names, _values_behind(defined))

    def found(self) -> type:
        """The class: run from the text, unless this process has the very same one."""
        with RUNNING:
            if self.key not in _classes:
                defined = self._imported() or getattr(
                    self.file.load().module(self.place), self.name
                )
                _classes[self.key] = defined
                _keys.setdefault(defined, self.key)
            defined = _classes[self.key]
        if names := self._differences(defined):
            message = (
                f"the model's file gives other values here than where it was loaded "
                f"({', '.join(names)}), so results may be another model's; check the data that it "
                "reads, and load it again or reload each edited file, those that it imports first"
            )
            warnings.warn(message, ModelWarning, stacklevel=2)
        return defined

    def _imported(self) -> type | None:
        """The class of a module that is imported here already, if it is the same in every way."""
        module = sys.modules.get(self.module)
        if hasattr(module, "__loaded_file__"):  # A new key means a new load, so that one runs too.
            return None
        defined = getattr(module, self.name, None)
        file = file_of(defined) if isinstance(defined, type) else None
        if defined is None or file is None or file.texts != self.file.texts:
            return None
        return None if self._differences(defined) else defined

    def _differences(self, defined: type) -> list[str]:
        """The values that are known both here and at the sender's, and differ."""
        here = _values_behind(defined)
        pairs = ((name, {sent, here.get(name, UNKNOWN)}) for name, sent in self.values.items())
        return [name for name, both in pairs if len(both) > 1 and both.isdisjoint([EMPTY, UNKNOWN])]


def _values_behind(defined: type) -> dict[str, str]:
    """Those of a file that we ran, as they were then, or those that imported modules have now."""
    file, module, _ = vars(defined)["__user_origin__"]
    if loaded := getattr(module, "__loaded_file__", None):
        return dict(loaded.values)
    modules = {}
    if module.__file__ == str(file.path):
        # After a reload the module holds newer classes, and this one still runs its own methods.
        modules[file.path.name] = seen = ModuleType(module.__name__)
        own = {one.__name__: one for one in defined.__mro__ if one.__module__ == module.__name__}
        vars(seen).update(vars(module) | own)
    for path, _ in file.texts[1:]:
        name = path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        if name in sys.modules:
            modules[path] = sys.modules[name]
    return value_digests(modules)
