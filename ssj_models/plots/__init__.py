"""Pictures. matplotlib is imported only when one is drawn."""

from .chart import PICTURE_SUFFIXES, Chart, Line, Panel

__all__ = ["PICTURE_SUFFIXES", "Chart", "Line", "Panel"]
