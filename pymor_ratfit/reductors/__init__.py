"""Sampling of pyMOR models, the reductors, and the realization of their fits."""
