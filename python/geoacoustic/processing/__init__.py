"""Signal processing: from recordings to data."""
