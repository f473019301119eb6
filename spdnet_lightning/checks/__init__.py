"""What ``fit`` does to assess its model: cross-validation, a permutation test and controls."""
