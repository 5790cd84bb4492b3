"""Counts or measured values, seen with noise, around a level that drifts."""
