"""The gate, at a size that needs none: its limits are scaled down to the simulated run."""

import numpy as np

from osprey_gpu.engine import gate


def test_the_gate_drops_peaks_and_keeps_the_detections_and_enough_decoys(simulated, monkeypatch):
    ungated, detected = simulated.scores.peaks, simulated.found.entry
    for name, value in (("MIN_DECOYS", 100), ("MIN_GATED_DECOYS", 100), ("SAMPLE_ENTRIES", 1_500), ("GATE_FDR", 0.2)):
        monkeypatch.setattr(gate, name, value)
    gated = simulated.search().peaks
    assert len(gated) < 0.8 * len(ungated)
    assert np.isin(detected, gated.entry).mean() > 0.99
    assert np.count_nonzero(simulated.catalogue.is_decoy[np.unique(gated.entry)]) > 0.7 * gate.MIN_DECOYS
