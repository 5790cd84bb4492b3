"""From the text of a formula to the numbers that a model takes."""
