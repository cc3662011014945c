"""Cohorts of households without risk, by age and permanent type."""

from .decorator import cohorts

__all__ = ["cohorts"]
