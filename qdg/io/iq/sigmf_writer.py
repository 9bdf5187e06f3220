"""Writes acquisitions as SigMF 1.2 recordings."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from qdg.acquisition import Acquisition
from qdg.io.output import check_writable, write_atomically
from qdg.utc import format_utc

TIMING_SIGMA_KEY = "sepp:timing_sigma_s"
SIMULATED_KEY = "sepp:simulated"
RECORDER = "sepp-qdg"


def write_sigmf(
    folder: Path, acquisition: Acquisition, *, description: str, overwrite: bool = False
) -> Path:
    """Write one pair of files, named after the start. Returns the path of the metadata."""
    start = format_utc(acquisition.start_us)
    stem = start.replace("-", "").replace(":", "").replace(".", "_")
    whole = acquisition.samples.dtype.kind == "i"
    header: dict[str, Any] = {
        "core:version": "1.2.0",
        "core:datatype": "ci16_le" if whole else "cf32_le",
        "core:sample_rate": float(acquisition.sample_rate_hz),
        "core:num_channels": acquisition.channel_count,
        "core:description": description,
        "core:recorder": RECORDER,
    }
    if acquisition.timing_sigma_s:
        header[TIMING_SIGMA_KEY] = float(acquisition.timing_sigma_s)
    if acquisition.simulated:
        header[SIMULATED_KEY] = True
    if header.keys() & {TIMING_SIGMA_KEY, SIMULATED_KEY}:
        header["core:extensions"] = [{"name": "sepp", "version": "1.1.0", "optional": True}]
    capture = {
        "core:sample_start": 0,
        "core:frequency": float(acquisition.center_hz),
        "core:datetime": start,
    }
    metadata = json.dumps({"global": header, "captures": [capture], "annotations": []}, indent=2)
    samples = np.ascontiguousarray(acquisition.samples, dtype="<i2" if whole else "<f4")
    path = folder / f"{stem}.sigmf-meta"
    check_writable(path, overwrite=overwrite)
    # The metadata comes last, so that it never describes samples that are not there.
    write_atomically(path.with_suffix(".sigmf-data"), samples.ravel().data, overwrite=overwrite)
    write_atomically(path, metadata + "\n", overwrite=overwrite)
    return path
