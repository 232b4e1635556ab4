"""Fit ARX and NARX models to logged signals, and make the inputs for such a log. It knows no files."""

from motune.identification.excite import excitation
from motune.identification.selection import Candidate, Fit, fit

__all__ = ["Candidate", "Fit", "excitation", "fit"]
