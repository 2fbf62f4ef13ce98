"""Kernel dictionary learning. Nothing here knows what a streamline is."""
