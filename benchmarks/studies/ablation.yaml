# The default with one part taken away at a time. Give it after bnci.yaml or eegmmidb.yaml.
pipelines:
  - phase_spdnet
  - {name: no_mirror, base: phase_spdnet, mirror: false}
  - {name: whole_trial, base: phase_spdnet, representation: {skip: null}}
  - {name: no_weighting, base: phase_spdnet, representation: {taper: 0, levelling: null}}
  - {name: no_embedding, base: phase_spdnet, representation: {order: 1}, classifier: {width: 1}}
  - {name: no_cross_channel, base: phase_spdnet, cross_channel: 1}
  - {name: paper_channel_scaling, base: phase_spdnet_paper, representation: {standardise: channel}}
