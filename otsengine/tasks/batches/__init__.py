"""Many scenarios of one case, through `solve` or `switch`, into a folder that can be resumed."""

from otsengine.tasks.batches.run import batch

__all__ = ["batch"]
