"""Streamline geometry: arrays in, arrays out."""
