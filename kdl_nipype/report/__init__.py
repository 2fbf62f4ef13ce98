"""Pictures of results: the HTML pages, and `figures` for matplotlib."""
