"""Orbits from what stations measured, through the one estimator."""

from ._fit import fit_tracking
from ._result import TrackingFit
from ._simulation import simulate_tracking

__all__ = ["TrackingFit", "fit_tracking", "simulate_tracking"]
