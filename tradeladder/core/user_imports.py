"""Which files beside a user's Python file it imports: modules, packages and plain folders."""

import ast
import importlib.util
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path, PurePosixPath

from tradeladder.core.errors import InputError
from tradeladder.core.limits import MAX_FILE_BYTES

OUR_PACKAGES = ("tradeladder", "analytic", "abm", "scenarios", "empirics")
INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def read_with_imports(path: Path, text: bytes) -> dict[str, bytes]:
    """The `text` of `path`, then that of all that it imports from its folder, by relative path."""
    folder = path.parent
    texts: dict[str, bytes] = {}
    waiting = [path.name]
    while waiting:
        name = waiting.pop()
        if name in texts:
            continue
        texts[name] = read_source(folder / name) if texts else text
        package = ".".join(PurePosixPath(name).parent.parts)
        for module in imported_modules(parsed(texts[name], folder / name), package):
            waiting += _files_behind(module, folder)
    return texts


def read_source(path: Path) -> bytes:
    """The bytes of one Python file."""
    if not path.is_file():
        raise InputError(f"no such file: {path}")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES:,} bytes")
    return path.read_bytes()


def parsed(text: bytes, path: Path) -> ast.Module:
    """The syntax tree of a file's text. `path` is only for the message."""
    try:
        return ast.parse(text)
    except SyntaxError as error:
        place = f"{path}, line {error.lineno}" if error.lineno else path
        raise InputError(f"{place}: {error.msg}; is it Python, saved as UTF-8?") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not Python saved as UTF-8: {error}") from None


def imported_modules(tree: ast.Module, package: str) -> Iterator[str]:
    """The full name of all that may be a module in the imports of a file of this `package`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # A relative import that leads nowhere fails when it runs.
                module = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), package
                )
                yield module
                yield from (f"{module}.{alias.name}" for alias in node.names)


def _files_behind(module: str, folder: Path) -> list[str]:
    """The files in `folder` that importing `module` runs, in Python's order of precedence."""
    parts = module.split(".")
    if (folder / parts[0]).is_dir() and not _is_users_package(parts[0], folder):
        parts = parts[:1] * (folder / f"{parts[0]}.py").is_file()
    files = []
    for count in range(1, len(parts) + 1):
        stem = "/".join(parts[:count])
        if (folder / stem / "__init__.py").is_file():
            files.append(f"{stem}/__init__.py")
        elif (folder / f"{stem}.py").is_file():
            return [*files, f"{stem}.py"]
    return files


def _is_users_package(name: str, folder: Path) -> bool:
    if name in OUR_PACKAGES or str(folder.absolute()) in INSTALLED:
        return False
    if (folder / name / "__init__.py").is_file():
        return True
    installed = PathFinder.find_spec(name)  # It comes before a folder without an __init__.py.
    return installed is None or installed.origin is None
