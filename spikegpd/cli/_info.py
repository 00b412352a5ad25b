"""spikegpd info"""

from collections import Counter
from typing import Any

from spikegpd.cli._display import table
from spikegpd.cli._flags import Files, source, with_settings
from spikegpd.errors import number, some
from spikegpd.settings import ReaderSettings


@with_settings(ReaderSettings)
def info(files: Files, /, **settings: Any) -> None:
    from spikegpd.cli._summary import summarise
    from spikegpd.readers import open_recording, trigger_names
    from spikegpd.results import is_result, load

    if len(files) == 1 and is_result(files[0]):
        result = load(files[0])
        print(f"A result of spikegpd {result.version}, from {result.source.get('description')}")
        summarise(result)
        for text in result.warnings:
            print(f"Warning: {text}")
        return
    r = open_recording(source(files), **settings)
    print(f"Format: {r.description}")
    print(f"Sampling rate: {r.sampling_rate:.12g} Hz")
    print(f"Positions: {'unknown' if r.positions is None else 'known'}")
    print(f"\nChannels: {r.n_channels}")
    groups = r.channel_groups or ["-"] * r.n_channels
    channels = zip(r.channel_names, r.channel_units, map(number, r.gains), groups, strict=True)
    table([("name", "unit", "gain", "group"), *channels])
    print(f"\nSegments: {r.n_segments}")
    segments = [
        (name, r.n_samples(s), number(r.n_samples(s) / r.sampling_rate, 6), f"{start:.10g}")
        for s, (name, start) in enumerate(zip(r.segment_names, r.segment_starts, strict=True))
    ]
    table([("name", "samples", "seconds", "start (s)"), *segments], limit=500)
    if events := [
        r.segment_stimuli[s] or e.stimulus for s in range(r.n_segments) for e in r._events(s)
    ]:
        counts = [f"{name} ({count})" for name, count in Counter(events).items()]
        print(f"\nEvents: {some(counts, 40)}")
    others = [name for name in trigger_names(r) if name not in r.channel_names]
    print(f"\nFor --trigger: any channel{', or ' * bool(others)}{some(others, 100)}")
