# yaml-language-server: $schema=batch.schema.json
# Works from a clone as it stands:  python scripts/run.py run configs/simulated.yaml
# Paths count from this file.
output: results/simulated

recordings:
  - path: simulated.raw     # 3 s of a simulated tetrode; a pattern such as data/*.raw works too
    sampling_rate: 15000    # a flat binary file does not say these three
    n_channels: 4
    dtype: int16
    onsets: [[1.0]]         # stimulus times in seconds, for the report

sort: true
export: [csv, phy]
