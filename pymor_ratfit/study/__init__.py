"""H2 errors, comparisons of methods, and their tables and plots."""
