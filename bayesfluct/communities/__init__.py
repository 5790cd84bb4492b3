"""Simulated communities: independent species, gLV, neutral and SOI."""
