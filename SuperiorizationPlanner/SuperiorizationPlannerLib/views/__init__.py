"""What the slice, 3D and chart views show, as MRML nodes. Nothing here imports Qt."""
