"""Pictures of tails, quantiles and sweeps, drawn with Matplotlib."""
