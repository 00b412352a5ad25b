"""Replay a recording in real time, to try `spikegpd live` without a rig.

    python scripts/docs/replay.py | spikegpd live - --sampling-rate 15000 --n-channels 4 --dtype int16

With no recording it plays the demo's simulated tetrode. It says which flags `live` needs.
"""

import argparse
import sys
import time
from contextlib import nullcontext, suppress
from pathlib import Path

import spikegpd
from spikegpd.workflows._demo import odour_trials


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("recording", nargs="?")
    parser.add_argument("settings", nargs="*", help="reader settings, such as sampling_rate=15000")
    parser.add_argument(
        "--to", type=Path, help="write to this new file in place of standard output"
    )
    parser.add_argument("--speed", type=float, default=1.0)
    parser.add_argument("--chunk-ms", type=float, default=10.0)
    arguments = parser.parse_args()
    if arguments.to is None and sys.stdout.isatty():
        parser.error("pipe the samples into spikegpd live, or give --to")
    if arguments.recording:
        settings = dict(setting.partition("=")[::2] for setting in arguments.settings)
        recording = spikegpd.open_recording(arguments.recording, **settings)
    else:
        truth = odour_trials()
        recording = spikegpd.open_recording(truth.traces, sampling_rate=truth.sampling_rate)
    rate, played, began = recording.sampling_rate, 0, time.monotonic()
    size = max(round(arguments.chunk_ms * rate / 1000), 1)
    with arguments.to.open("xb") if arguments.to else nullcontext(sys.stdout.buffer) as out:
        for segment in range(recording.n_segments):
            for start in range(0, recording.n_samples(segment), size):
                chunk = recording.read_raw(
                    start, min(start + size, recording.n_samples(segment)), segment
                )
                if not played:
                    flags = f"--sampling-rate {rate:.12g} --n-channels {chunk.shape[1]} --dtype {chunk.dtype}"
                    print(f"Playing; spikegpd live needs {flags}", file=sys.stderr)
                played += len(chunk)
                time.sleep(max(began + played / rate / arguments.speed - time.monotonic(), 0))
                out.write(chunk.tobytes())
                out.flush()


if __name__ == "__main__":
    try:
        with suppress(BrokenPipeError, KeyboardInterrupt):
            main()
    except (spikegpd.SpikeGPDError, OSError) as error:
        sys.exit(f"Error: {error}")
