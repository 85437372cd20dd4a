"""The `save` method of results."""

from os import PathLike


class Saveable:
    def save(self, path: str | PathLike[str]) -> None:
        """Writes an `.npz` file that `load` and NumPy open. A failure leaves the old file whole."""
        # Files know of all results, so they are imported last.
        from .loading import save

        save(self, path)
