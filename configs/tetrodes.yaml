# yaml-language-server: $schema=batch.schema.json
# Two tetrodes in each file, each sorted by itself. Put the files in a folder called data.
output: results/tetrodes
workers: 2

# Settings up here hold for every recording.
sampling_rate: 1.5e4
n_channels: 8
dtype: int16
gain: 0.195
signal_unit: uV
groups:
  - [0, 1, 2, 3]
  - [4, 5, 6, 7]
sort: true
export: [csv, phy]

recordings:
  - data/day1/*.raw         # one job for each file

  - name: day2              # these files share their units
    path: data/day2/*.raw
    stack: segments
    blank: [[2.0, 2.01]]    # a recording's own settings win; this skips a shock in each file
