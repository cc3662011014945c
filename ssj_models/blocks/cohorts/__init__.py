"""Cohorts of households without risk, by age and permanent type."""

from .block import cohorts

__all__ = ["cohorts"]
