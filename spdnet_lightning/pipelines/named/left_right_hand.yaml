# The pretrained model as it is shipped: it recentres each session, and learns from no label.
base: phase_spdnet_pretrained
recentre: true
training: {max_epochs: 0}
