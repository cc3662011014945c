"""Bayesian estimation: the posterior density, its mode, the sampler and the stored draws."""
