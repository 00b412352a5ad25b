site_name: spikegpd
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
extra_css: [tables.css]
use_directory_urls: false  # so that the site opens from a folder too
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tutorials:
      - tutorials/first-spikes.md
      - tutorials/locust.md
      - tutorials/units.md
      - tutorials/batch.md
      - tutorials/study.md
      - tutorials/live.md
  - Understanding:
      - is-my-result-right.md
      - coming-from.md
      - method.md
      - sorting.md
      - probes.md
      - response-test.md
      - verdicts.md
      - interference.md
      - benchmarks.md
      - paper.md
  - Using:
      - viewer.md
      - report.md
      - curation.md
      - known-units.md
      - responses.md
      - triggers.md
      - batches.md
      - cluster.md
      - live.md
      - exports.md
      - scripts.md
      - stages.md
  - Looking up:
      - formats.md
      - vendor-formats.md
      - data-formats.md
      - settings.md
      - reference.md
      - result-file.md
      - architecture.md
