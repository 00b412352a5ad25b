"""A result in the browser: its traces, its thresholds and its units, with their curation."""

from spikegpd.viewer._server import listen, serve
from spikegpd.viewer._subject import Subject
