"""The `kdl` and `kdl-bids` commands."""
