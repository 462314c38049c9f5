"""Fits of orbits, through the one estimator."""

from ._first_orbit import FirstOrbit, first_orbits

__all__ = ["FirstOrbit", "first_orbits"]
