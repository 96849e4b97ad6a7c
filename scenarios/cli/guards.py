"""Checks of the command line that hold for every command, made before any work."""

import os
import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

from typer.core import TyperCommand

from scenarios.cli import common
from tradeladder.core.own_process import import_xarray_without_dask

_CHECKPOINT_FILES = re.compile(r"job\.json|task-\d+\.npz|batch-\d+")


class GuardedCommand(TyperCommand):
    """A command that expands `~`, and refuses options that undo each other."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        typed = self.make_parser(ctx).parse_args(args=list(args))[2]
        if "--help" not in args:
            import_xarray_without_dask()
        rest = super().parse_args(ctx, args)
        _refuse_repeats(typed)
        options = ctx.params
        for name, value in options.items():
            # Shells leave the ~ of --start=~/file alone, and those of Windows leave every one.
            if isinstance(value, str | Path) and str(value).startswith(("~/", f"~{os.sep}")):
                options[name] = type(value)(os.path.expanduser(value))
        if options.get("out") and options.get("checkpoint"):
            _refuse_overlap(options["out"], options["checkpoint"])
        return rest

    def invoke(self, ctx: Any) -> Any:
        options = ctx.params
        with common.running_command(options):
            if options.get("threads") and options.get("scheduler"):
                warnings.warn("--threads has no effect on a scheduler's workers", stacklevel=1)
            return super().invoke(ctx)


def _refuse_repeats(typed: list[Any]) -> None:
    from tradeladder.core.errors import raise_together

    raise_together(
        f"{option.opts[0]} takes one value, and is given {times} times"
        for option, times in Counter(typed).items()
        if times > 1 and not (option.multiple or option.is_flag)
    )


def _refuse_overlap(out: str | Path, checkpoint: str | Path) -> None:
    """The checkpoint must not fill `out`, which has to be vacant when the work ends."""
    from tradeladder.core.errors import InputError
    from tradeladder.core.storage import user_path

    results = user_path(out).resolve()
    kept = user_path(checkpoint).resolve()
    if kept.is_relative_to(results):
        raise InputError(f"--checkpoint {checkpoint} would fill --out {out}; keep them apart")
    if kept in results.parents and _CHECKPOINT_FILES.fullmatch(results.relative_to(kept).parts[0]):
        raise InputError(f"--out {out} is a name that --checkpoint uses; keep them apart")
