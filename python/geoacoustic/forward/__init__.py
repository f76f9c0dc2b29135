"""Forward models: from a seabed to what would be measured."""
