"""Dose-volume histograms, and goals judged on them."""
