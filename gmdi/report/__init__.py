"""A fit as one HTML file, with no script and nothing to fetch, to be read, printed and handed in."""

from gmdi.report.document import Reading, report_html

__all__ = ["Reading", "report_html"]
