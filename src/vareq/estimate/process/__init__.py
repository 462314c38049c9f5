"""Arcs whose parameters have pieces. To the evaluator they look like any other."""
