"""The design of a survey."""
