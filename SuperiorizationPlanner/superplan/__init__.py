"""IMRT planning by TV-superiorized ART. For research only, not for treating patients."""
