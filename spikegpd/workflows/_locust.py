"""Fetching the public locust trial."""

import os
from pathlib import Path

import pooch

from spikegpd.errors import SpikeGPDError
from spikegpd.readers import Recording, open_recording

NAME = "locust_trial_01.raw"
URL = (
    "https://raw.githubusercontent.com/tridesclous/tridesclous_datasets/"
    f"fc0c0db7815836587568343b729ca151da7336e9/locust/{NAME}"
)
SHA256 = "2b5a0487ff26f31d36dadc9917cbaf88bac81803bb3e34a5829189c867e6fc99"
CREDIT = (
    "This is a real trial from a locust's antennal lobe, recorded by Christophe Pouzat and Gilles "
    "Laurent (Zenodo record 21589), from the copy in the tridesclous data sets."
)


def locust_trial() -> Recording:
    """Open the trial from the cache, downloading it if need be. SPIKEGPD_CACHE names the cache."""
    folder = Path(os.environ.get("SPIKEGPD_CACHE") or pooch.os_cache("spikegpd")).expanduser()
    try:
        path = pooch.retrieve(
            URL, f"sha256:{SHA256}", NAME, folder, downloader=pooch.HTTPDownloader(timeout=20)
        )
    except (OSError, ValueError) as error:
        cause = (
            "what came has the wrong SHA-256"
            if "SHA256" in str(error)
            else "there is no connection, or the server refused"
        )
        if isinstance(error, PermissionError | NotADirectoryError):
            cause = "the cache cannot be written; SPIKEGPD_CACHE names another"
        raise SpikeGPDError(
            f"Cannot fetch the locust trial: {cause}. Download {URL} (3.5 MB, SHA-256 {SHA256}), save "
            f"it as {folder / NAME}, and run this again."
        ) from error
    return open_recording(path, sampling_rate=15_000, n_channels=4, dtype="int16")
