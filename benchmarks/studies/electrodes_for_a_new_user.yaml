# The three electrodes that serve the other people best, tested on each person in turn.
# Give it after eegmmidb.yaml or imagery_or_rest.yaml, which say what the data is.
protocol: cross_subject
pipelines:
  - {base: phase_spdnet, best_channels: [3, all]}
  # A searched setting wins over the data's, so this one value fixes the channels.
  - {base: phase_spdnet, name: C3_Cz_C4, search: {preprocessing.channels: [[C3, Cz, C4]]}}
pipeline: {recentre: true}
data: {channels: null}
