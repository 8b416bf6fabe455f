"""Rational least-squares fitting on NumPy arrays: fitters, optimizer, weights, results."""
