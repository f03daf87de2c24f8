"""The linac and the scanner: beam, multileaf collimator and density curve."""
