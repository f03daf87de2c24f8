"""What the panel does and says, on plain Python and MRML. Nothing here imports Qt."""
