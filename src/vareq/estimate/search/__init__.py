"""The search for the least cost: one loop, and the callers that lead it there."""
