"""What a task does in another process: it is unpacked there, and its warnings are sent back."""

import pickle
import warnings
from typing import Any, NamedTuple

from tradeladder.core.caught_warnings import recorded_warnings
from tradeladder.core.errors import ModelWarning


class Reply(NamedTuple):
    """A task's result, and the warnings that it did not deal with itself."""

    result: Any
    warnings: list[str]

    def opened(self) -> Any:
        """The result, after raising the warnings here as if the task had run here."""
        for text in self.warnings:
            warnings.warn(text, ModelWarning, stacklevel=2)
        return self.result


def run_pickled(function: bytes, task: bytes) -> Reply:
    """Unpickling runs a model's file, which may fail or warn, so it is part of the task."""
    with recorded_warnings(show=False) as texts:
        result = pickle.loads(function)(pickle.loads(task))
    return Reply(result, texts)
