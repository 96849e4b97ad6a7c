"""A user's Python file as text, so that it can be run here, sent to a worker, or copied."""

import ast
import builtins
import hashlib
import importlib.util
import sys
import threading
import traceback
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from types import ModuleType
from typing import Any

from analytic.core.errors import InputError
from analytic.core.limits import MAX_FILE_BYTES

_RUNNING = threading.RLock()  # A cluster's worker may get one file on several threads.


@dataclass(frozen=True)
class UserFile:
    """A file as it was when read, with the files beside it that it imports.

    Attributes
    ----------
    path : where it was. Only messages and the file's own `__file__` use the folder.
    texts : the contents of each file, by its name without `.py`.
    """

    path: Path
    texts: tuple[tuple[str, bytes], ...]

    @classmethod
    def read(cls, path: Path) -> "UserFile":
        """Read, and run nothing."""
        if not path.is_file():
            raise InputError(f"no such file: {path}")
        texts: dict[str, bytes] = {}
        waiting = [path]
        while waiting:
            file = waiting.pop()
            if file.stem in texts or not file.is_file():
                continue
            if file.stat().st_size > MAX_FILE_BYTES:
                raise InputError(f"{file} is over the limit of {MAX_FILE_BYTES:,} bytes")
            texts[file.stem] = file.read_bytes()
            imported = _imported_names(_parsed(texts[file.stem], file))
            waiting += [path.with_name(f"{name}.py") for name in imported]
        return cls(path.absolute(), tuple(texts.items()))

    @cached_property
    def code_digest(self) -> str:
        """A hash that any edit changes, except one of comments or layout."""
        trees = [ast.dump(ast.parse(text)) for _, text in self.texts]
        return hashlib.sha256("\n".join(trees).encode()).hexdigest()

    def copies(self) -> dict[str, Any]:
        """For each file's name, a function that writes it to a given path."""
        return {f"{name}.py": partial(Path.write_bytes, data=text) for name, text in self.texts}

    def run(self) -> ModuleType:
        """The file's module. The same text runs once in a process."""
        try:
            with _RUNNING, redirect_stdout(sys.stderr):  # Its prints must not spoil --json.
                return self._module(self.path.stem)
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames if Path(frame.filename).parent == self.path.parent]
            place = f"{Path(own[-1].filename).name}, line {own[-1].lineno}" if own else self.path
            raise InputError(f"{place}: {type(error).__name__}: {error}") from None

    def _module(self, stem: str) -> ModuleType:
        # The name differs between files and versions, so none can be taken for another.
        version = hashlib.sha256(repr((self.path, self.texts)).encode()).hexdigest()[:12]
        name = f"{stem.replace('.', '_')}_{version}"
        if name in sys.modules:
            return sys.modules[name]
        module = ModuleType(name)
        module.__file__ = str(self.path.with_name(f"{stem}.py"))
        own_builtins = vars(builtins) | {"__import__": self._import}
        vars(module).update(__user_file__=self, __builtins__=own_builtins)
        sys.modules[name] = module
        try:
            code = compile(dict(self.texts)[stem], module.__file__, "exec", dont_inherit=True)
            exec(code, vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        return module

    def _import(self, name: str, *arguments: Any, **options: Any) -> ModuleType:
        """An import in the file finds its neighbours first, as it would in a script."""
        if name in dict(self.texts) and name != self.path.stem:
            return self._module(name)
        return builtins.__import__(name, *arguments, **options)


def _parsed(text: bytes, path: Path) -> ast.Module:
    try:
        return ast.parse(text)
    except SyntaxError as error:
        place = f"{path}, line {error.lineno}" if error.lineno else path
        raise InputError(f"{place}: {error.msg}; is it Python, saved as UTF-8?") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not Python saved as UTF-8: {error}") from None


def _imported_names(tree: ast.Module) -> list[str]:
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.append(node.module)
    return names


def file_of(defined: Any) -> UserFile | None:
    """The file with a user's class or function at its top level.

    None for the library's own, and for one made in a notebook, a running script or a function.
    """
    package = defined.__module__.partition(".")[0]
    module = sys.modules.get(defined.__module__)
    if package in ("analytic", "__main__", "__mp_main__") or module is None:
        return None
    if getattr(module, defined.__qualname__, None) is not defined:
        return None
    return getattr(module, "__user_file__", None) or _imported_file(defined)


@cache
def _imported_file(defined: Any) -> UserFile | None:
    path = Path(getattr(sys.modules[defined.__module__], "__file__", None) or "")
    return UserFile.read(path) if path.suffix == ".py" and path.is_file() else None


def reference(defined: Any) -> str | None:
    """How a scenario file beside a copy of the user's file names a class: `mine.py:Mine`."""
    if file_of(defined) is None:
        return None
    return f"{Path(str(sys.modules[defined.__module__].__file__)).name}:{defined.__name__}"


@dataclass(frozen=True)
class Portable:
    """A user's class or function in a form that unpickles on a machine without its file."""

    file: UserFile
    module: str
    name: str

    def found(self) -> Any:
        """The class or function itself: imported if it can be, or else run from the text."""
        package = self.module.partition(".")[0]
        if self.module not in sys.modules and importlib.util.find_spec(package) is not None:
            importlib.import_module(self.module)
        if self.module not in sys.modules:
            first = self.file.run()  # This also makes the modules of its neighbours.
            return getattr(sys.modules.get(self.module, first), self.name)
        with _RUNNING:  # Another thread may be halfway through the file.
            return getattr(sys.modules[self.module], self.name)
