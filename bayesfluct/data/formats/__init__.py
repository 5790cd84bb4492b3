"""File formats: bytes in, a table of cells or a matrix out."""
