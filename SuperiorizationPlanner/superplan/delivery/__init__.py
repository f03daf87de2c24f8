"""From ideal fluence to step-and-shoot segments."""
