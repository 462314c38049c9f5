"""Estimation: observation models, differential correction and its result."""
