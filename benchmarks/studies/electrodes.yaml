# The default on the best 1 to 8 electrodes and on all, beside fixed C3, Cz and C4.
# Give it after eegmmidb.yaml or imagery_or_rest.yaml, which say what the data is.
pipelines:
  - {base: phase_spdnet, best_channels: [1, 2, 3, 4, 8, all]}
  # A searched setting wins over the data's, so this one value fixes the channels.
  - {base: phase_spdnet, name: C3_Cz_C4, search: {preprocessing.channels: [[C3, Cz, C4]]}}
data: {channels: null}
