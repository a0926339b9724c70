"""Issues a warning at the line of the user's program that led to it."""

import os
import sys
import warnings

from .errors import PhysicsWarning

_PACKAGE = os.path.dirname(__file__) + os.sep


def warn(message: str) -> None:
    """Issue a `PhysicsWarning` at the innermost frame that lies outside this package."""
    frame = sys._getframe()
    depth = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        depth += 1
    warnings.warn(message, PhysicsWarning, stacklevel=depth)
