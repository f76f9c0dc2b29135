"""Likelihoods, the sampler and the results that it makes."""
