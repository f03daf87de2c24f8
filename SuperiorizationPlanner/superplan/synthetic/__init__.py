"""Synthetic patients, for the demo and for tests."""
