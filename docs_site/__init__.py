"""What `make docs` adds to the pages under docs/: the reference, the notebooks and formulas."""
