"""Areas for labelled partners: one pattern of fragments for all channels, so that their ratios are unbiased."""

from dataclasses import replace

import numpy as np

from osprey_gpu.experiment.findings import Channels
from osprey_gpu.results.areas import Observe, with_areas
from osprey_gpu.results.tables import Observations


def with_channel_areas(channels: Channels, runs: int, observe: Observe) -> Observe:
    """As `with_areas`, for which a set of partners is one precursor and each channel of a run is a run."""
    count, channel = len(channels.names), np.maximum(channels.channel, 0)
    partners = np.unique(channels.partners, return_inverse=True)[1]

    def of_channel(number: int) -> Observations:
        seen = observe(number // count)
        seen = seen.take(np.flatnonzero(channel[seen.precursor] == number % count))
        return replace(seen, precursor=partners[seen.precursor])

    measure = with_areas(int(partners.max(initial=-1)) + 1, runs * count, of_channel)

    def measured(run: int) -> Observations:
        seen = observe(run)
        area, quality = np.zeros((2, len(seen.precursor)), np.float32)
        for number in range(count):
            own, rows = measure(run * count + number), channel[seen.precursor] == number
            area[rows], quality[rows] = own.area, own.quality
        return replace(seen, area=area, quality=quality)

    return measured
