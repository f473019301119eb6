# A network on signals, trained as recent motor imagery papers train theirs: a wide band, recombined
# segments, and all training trials for a fixed number of epochs. braindecode.NAME builds on it.
preprocessing: {band: [4, 40], resample: 250}
representation: {kind: signals}
classifier: {kind: braindecode, model: ShallowFBCSPNet}
training:
  {learning_rate: 0.001, max_epochs: 300, batch_size: 32, validation_share: 0, recombined_segments: 8}
