"""M/G/1-PS for any law of sizes. Time is in units of the mean size, so the arrival rate is the load."""
