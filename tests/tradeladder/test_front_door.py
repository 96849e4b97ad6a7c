import importlib
import inspect
import re
import subprocess
import sys

import pytest

import tradeladder as tl

_OURS = ("tradeladder", "analytic", "abm", "scenarios", "empirics")
_BOUND = ("self", "cls")


def python(*arguments, cwd):
    return subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)


def test_every_public_name_is_there_and_means_one_thing():
    assert len(tl.__all__) == len(set(tl.__all__))
    for package in map(importlib.import_module, ("analytic", "abm", "scenarios", "empirics")):
        for name in package.__all__:
            assert getattr(tl, name) is getattr(package, name)
    with pytest.raises(AttributeError, match="Markup"):
        tl.Markup  # noqa: B018


def test_importing_it_loads_nothing_heavy(tmp_path):
    done = python("-c", "import sys, tradeladder; print('numpy' in sys.modules)", cwd=tmp_path)
    assert done.stdout.strip() == "False"


@pytest.mark.parametrize("file", ["abm.py", "scenarios.py", "analytic/__init__.py"])
def test_a_users_file_that_shadows_a_package_is_named(tmp_path, file):
    assert "transition" in python("-m", "tradeladder", "--help", cwd=tmp_path).stdout
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("")
    command = python("-m", "tradeladder", "list", cwd=tmp_path)
    assert command.returncode == 2 and command.stderr.count("\n") == 1
    script = python("-c", "import tradeladder; tradeladder.Markups", cwd=tmp_path)
    for done in (command, script):
        assert f"{tmp_path / file} shadows" in done.stderr


def test_the_paths_of_the_released_example_work_as_dotted_names():
    import analytic.core.catalogue
    import analytic.core.parameters
    import analytic.declared.answers

    assert analytic.core.catalogue.Moment is tl.Moment
    assert analytic.core.parameters.parameter is tl.parameter
    assert analytic.declared.answers.Flows is tl.Flows


def test_an_old_path_never_gives_a_second_copy_of_a_module():
    with pytest.raises(ModuleNotFoundError, match=r"analytic\.core\.errors"):
        importlib.import_module("analytic.core.errors")


def _public_functions():
    """Every public function, and each public class's methods and properties, overrides too."""
    for name in tl.__all__:
        thing = getattr(tl, name)
        members = [thing]
        if inspect.isclass(thing):
            pairs = (pair for base in thing.__mro__ for pair in vars(base).items())
            members = [member for key, member in pairs if not key.startswith("_")]
        for member in members:
            for holder in ("fget", "func", "__func__"):  # Properties, cached ones, class methods.
                member = getattr(member, holder, member)
            if inspect.isfunction(member) and member.__module__.partition(".")[0] in _OURS:
                yield member


def test_every_public_function_and_method_documents_its_arguments():
    functions = set(_public_functions())
    assert {tl.simulate, tl.Markups.flows, tl.Economy.ladder.fget} <= functions
    lacking = {}
    for function in functions:
        text = function.__doc__ or ""
        wanted = [name for name in inspect.signature(function).parameters if name not in _BOUND]
        if "." not in function.__qualname__:  # A short method may give its result in its summary.
            wanted.append("Returns")
        missing = [word for word in wanted if not re.search(rf"\b{word}\b", text)]
        if missing or not text:
            lacking[function.__qualname__] = missing
    assert not lacking
