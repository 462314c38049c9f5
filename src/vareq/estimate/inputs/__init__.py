"""What the user gives a fit, read and checked: observations, arcs, unknowns and priors."""
