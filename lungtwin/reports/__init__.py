"""Self-contained HTML reports, and their figures."""

from lungtwin.reports.results import write_report

__all__ = ["write_report"]
