"""What every layer uses: the Rust core, errors, checked values, progress, executors, the disk."""

# The check of the layers cannot see an extension module, and takes this for an import of the whole
# package. So the layers take the core from here.
from .. import _core

__all__ = ["_core"]
