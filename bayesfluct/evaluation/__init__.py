"""What follows from a fit: checks, comparison, forecasts and risk."""
