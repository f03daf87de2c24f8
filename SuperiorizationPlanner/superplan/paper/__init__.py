"""The experiments of Davidi et al. 2014, on any patient."""
