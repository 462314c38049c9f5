"""Fits of orbits, through the one estimator."""
