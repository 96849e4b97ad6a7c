"""The release number, and the commit of this copy of the library where it is known."""

import json
import os
import subprocess
from functools import cache
from pathlib import Path

__version__ = "0.2.0"

_ROOT = Path(__file__).resolve().parents[2]
_GIT_SECONDS = 5


@cache
def commit(root: Path = _ROOT) -> str | None:
    """The commit's hash, with `-dirty` if tracked files differ from it. None if it is not known.

    `root` is the folder that holds the library's packages.
    """
    try:
        return _of_checkout(root) if _is_checkout(root) else _of_install(root)
    except (OSError, ValueError, subprocess.SubprocessError):
        return None


def _is_checkout(root: Path) -> bool:
    """A user's own repository may hold an installed copy, but says nothing of its commit."""
    project = root / "pyproject.toml"
    if not ((root / ".git").exists() and project.is_file()):
        return False
    return 'name = "tradeladder"' in project.read_text("utf-8").splitlines()


def _of_checkout(root: Path) -> str | None:
    git = ["git", "--no-optional-locks", "--git-dir=.git", "--work-tree=."]
    status = subprocess.run(
        [*git, "status", "--porcelain=v2", "--branch", "--untracked-files=no"],
        cwd=root,
        # Inside another repository's hook, these variables point at that repository.
        env={name: value for name, value in os.environ.items() if not name.startswith("GIT_")},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=_GIT_SECONDS,
        check=True,
    )
    lines = status.stdout.decode(errors="replace").splitlines()
    found = next((line.split()[-1] for line in lines if line.startswith("# branch.oid ")), "")
    is_dirty = any(not line.startswith("#") for line in lines)
    return found + "-dirty" * is_dirty if found.isalnum() else None


def _of_install(root: Path) -> str | None:
    """pip records the commit of what it installs from a git URL (PEP 610)."""
    record = root / f"tradeladder-{__version__}.dist-info" / "direct_url.json"
    return json.loads(record.read_text("utf-8")).get("vcs_info", {}).get("commit_id")
