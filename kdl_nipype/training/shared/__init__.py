"""The bundles that the subjects of a cohort share, learnt without labels."""
