"""Dynamics: `Model` and `propagate`."""
