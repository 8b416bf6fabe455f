"""The fixed-sample reductors: each fitter as a pyMOR reductor."""
