"""A fit as one HTML file, with no script and nothing to fetch, to be read, printed and handed in."""

from gmdi.report.document import Source, report_html

__all__ = ["Source", "report_html"]
