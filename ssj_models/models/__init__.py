"""The built-in economies. Each module defines `model` with the public interface alone."""

from pathlib import Path

from ..io.calibration import shipped

POSITIVE = "(0, inf)"


def calibration_file(model: str, name: str = "default") -> Path:
    return shipped(model)[name]
