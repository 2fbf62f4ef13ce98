"""Tests between groups, and of one scan against controls. They take arrays, and know no files."""
