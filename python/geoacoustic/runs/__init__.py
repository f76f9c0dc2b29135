"""Run files, and the inversions that join data, sampling and results."""
