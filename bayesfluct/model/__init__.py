"""From a specification and a table to the PyMC model."""
