"""The parts of the adaptive loop. They see one strictly proper function on the half-plane."""
