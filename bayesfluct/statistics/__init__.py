"""Model-free descriptions of a time series, for real and simulated data alike."""
