"""The benchmark. `python demos/benchmarks --help` lists its parts."""
