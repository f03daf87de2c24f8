"""The product's name and version, and the notice that goes with every result."""

__version__ = "0.1.0"

PRODUCT = "SuperiorizationPlanner"
RESEARCH_NOTICE = "For research only. Not for treating patients."
