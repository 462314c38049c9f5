"""The paper's nine programs, and the comparison with SciPy's integrators."""
