"""What a fit found: the estimate with its covariance, profiles, and reasons for doubt."""
