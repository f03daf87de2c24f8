"""The Qt layer: it binds the widgets of the Designer files to the logic."""
