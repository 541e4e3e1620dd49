"""Estimators against the truth, over many simulated subjects. docs/studies.md is the manual."""
