"""Superiorized ART on a sparse matrix. Nothing here knows of patients."""
