"""Every setting, its type, and its check."""

from spikegpd.settings._definitions import (
    FILE_SETTINGS,
    BinSettings,
    CurationSettings,
    DetectionSettings,
    NwbSettings,
    ReaderSettings,
    ResponseSettings,
    SelectionSettings,
    SortingSettings,
    VerdictSettings,
)
from spikegpd.settings._keywords import checks_keywords, given_keywords, keywords_of
from spikegpd.settings._parse import describe, flag, nearest, parse, problems, refuse_mask, split
from spikegpd.settings._values import (
    MAX_CHANNELS,
    MIN_RATE,
    Accepts,
    Labels,
    Name,
    Settings,
    listed,
    one_or_many,
)
