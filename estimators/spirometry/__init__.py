"""Forced blows, their quality and their interpretation."""

from estimators.spirometry.analysis import analyze_spirometry

__all__ = ["analyze_spirometry"]
