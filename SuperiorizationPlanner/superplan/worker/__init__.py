"""The child process that works for the Slicer module, and the values that it is sent."""
