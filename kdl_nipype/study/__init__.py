"""A study: its scans and participants, the tables across them, and its report."""
