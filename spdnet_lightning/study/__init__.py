"""Studies: protocols × pipelines × data sets, cut into units that can run anywhere."""
