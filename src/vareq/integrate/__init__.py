"""Integration: `solve_ivp`, `DDEABM`, `Depac` and compiled right-hand sides."""
