"""Treatment fields and their beamlets."""
