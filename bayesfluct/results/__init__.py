"""`Fit`: how one is made, its summary and its file."""
