"""The maximum-likelihood analysis of George & O'Dwyer (2023), and its tests."""
