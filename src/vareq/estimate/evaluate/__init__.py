"""From values of the unknowns to the cost and its linear model, or to a failure."""
