"""What a table's rows, columns and cells mean."""
