"""Equations as text: parsed to a graph, differentiated, then run in Fortran or NumPy."""
