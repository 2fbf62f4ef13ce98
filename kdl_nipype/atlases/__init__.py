"""The atlases that users can ask for by name."""
