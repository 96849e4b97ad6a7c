"""The former place of `tradeladder.core.checkpoints`."""

from tradeladder.core.checkpoints import (
    Finished,
    ModelRecord,
    model_record,
    open_checkpoint,
    same_numbers,
)

__all__ = ["Finished", "ModelRecord", "model_record", "open_checkpoint", "same_numbers"]
