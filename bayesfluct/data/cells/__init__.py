"""What cells mean: numbers, times and ids, and what a column's name says of it."""
