"""One module for each kind of data, and the registry of kinds."""
