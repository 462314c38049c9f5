"""Equations as text: parsed to a graph, differentiated, then run on a tape or in NumPy."""
