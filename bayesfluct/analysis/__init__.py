"""From a table to its answer, with no model flags."""
