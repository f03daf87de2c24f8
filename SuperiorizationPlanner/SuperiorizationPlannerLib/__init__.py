"""All that knows Slicer."""
