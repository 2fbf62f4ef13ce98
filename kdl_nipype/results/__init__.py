"""One subject's result: what it holds, its folder, and what is measured on it."""
