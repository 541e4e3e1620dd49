"""A lung model fitted to one subject's recording. docs/fitting.md is the manual."""
