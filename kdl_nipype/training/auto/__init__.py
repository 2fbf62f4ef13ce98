"""The default method, which is ours: it finds the bundles first, and then gives each many atoms."""
