"""The report for a design review, with all that `Analysis.report` needs to call it."""

from .._analysis.requirements import RequirementsLike
from .page import write

__all__ = ["RequirementsLike", "write"]
