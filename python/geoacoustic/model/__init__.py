"""Seabeds, water and priors."""
