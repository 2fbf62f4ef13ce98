"""`kdl compare` and `kdl deviations`: from a study's tables to findings, figures and a page."""
