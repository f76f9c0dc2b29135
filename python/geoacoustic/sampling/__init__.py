"""Tempering, the search, the filter and their diagnostics. They know no kind of data."""
