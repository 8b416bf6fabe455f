"""The models and data of the benchmark, which the tests use too."""
