# EEGNet and CTNet on the same split, sized for two cores. Give it after competition.yaml.
# The copy holds little above 25 Hz, so it is not filtered again, and each network runs at a half
# or a quarter of its paper's rate. Its first kernel and pooling shrink to last as long as there.
pipelines:
  - base: braindecode.EEGNet
    preprocessing: {band: null, resample: 64}
    classifier: {arguments: {kernel_length: 32, pool1_kernel_size: 2, drop_prob: 0.5}}
    training: {max_epochs: 200, learning_rate: 0.002}
  - base: braindecode.CTNet
    preprocessing: {band: null, resample: 62.5}
    classifier:
      arguments: {kernel_size: 16, pool_size_1: 2, n_filters_time: 8, embed_dim: 16, num_heads: 2}
    training: {max_epochs: 120, learning_rate: 0.002}
out: runs/competition_convnets
