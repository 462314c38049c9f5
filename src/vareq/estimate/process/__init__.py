"""Arcs that are cut into segments, for pieces or for multiple shooting. To the evaluator they look like any other."""
