"""Resistance and compliance from flow and pressure at the airway opening."""

from estimators.mechanics.analysis import analyze_mechanics
from estimators.mechanics.oscillometry import analyze_oscillometry

__all__ = ["analyze_mechanics", "analyze_oscillometry"]
