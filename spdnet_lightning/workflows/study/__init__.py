"""Studies: protocols × pipelines × data sets, cut into pieces that can run anywhere."""
