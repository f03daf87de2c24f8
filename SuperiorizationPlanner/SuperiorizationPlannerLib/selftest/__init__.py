"""The test that Slicer runs on the module, through its widgets."""
