"""Resistance and compliance from flow and pressure at the airway opening."""

from estimators.mechanics.analysis import analyze_mechanics

__all__ = ["analyze_mechanics"]
