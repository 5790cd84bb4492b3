"""`design`: what a sampling scheme would show, before any sample is taken."""
