"""What the method runs on: compilation, threads, memory, locks, progress and atomic output."""
