# Five bands from 1 to 45 Hz, which give the default one matrix of 150 rows for 15 channels.
# Give it after imagery_or_rest.yaml.
data:
  bands: {delta: [1, 4], theta: [4, 8], alpha: [8, 13], beta: [13, 30], gamma: [30, 45]}
