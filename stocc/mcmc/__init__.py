"""Markov chains for a density that is known up to a constant, and Taylor series of their means."""

from stocc.mcmc.expansion import hamiltonian
from stocc.mcmc.reweighting import reweight
from stocc.mcmc.sampling import Chain, hmc, metropolis

__all__ = ["Chain", "hamiltonian", "hmc", "metropolis", "reweight"]
