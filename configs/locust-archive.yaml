# yaml-language-server: $schema=batch.schema.json
# An experiment of the locust archive (Pouzat and Laurent, Zenodo record 21589).
# Put its files in a folder called data beside this file.
output: results/locust

sort: true
export: [csv, nwb]          # nwb needs: pip install ".[nwb]"
nwb:                        # replace these with the facts of the experiment
  session_description: Odour responses in the antennal lobe
  species: Schistocerca americana

recordings:
  # One tetrode. The parts are stacked, so that all their trials share one set of units.
  - name: tetrode-B
    path: data/locust20010214_part*.hdf5
    stack: segments
    channels: [2, 3, 5, 7]  # ch02, ch03, ch05 and ch07
    # stimuli: [Citral]     # choose stimuli and trials by name and number
    # trials: [1, 2, 3]
    onsets: [[10.0]]        # one list for all trials; or by stimulus, as in {Citral: [10.0]}
