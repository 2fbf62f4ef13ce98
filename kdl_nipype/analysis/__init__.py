"""Scores and measurements of bundles."""
