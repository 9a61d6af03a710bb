"""The offset between the playing and the recording clock, from the distances between markers."""

from collections import deque

import numpy as np

from streamproc.modem.ofdm import BURST_SAMPLES

MAX_OFFSET = 1e-3  # anything more is a slip
SLIP = 0.25  # samples: a timing error from which on samples must have been lost or gained
READINGS = 11


class Clock:
    """A slip of a few samples looks like a clock offset. But slips differ, and true readings agree."""

    def __init__(self) -> None:
        self.ratio = 1.0  # recorded samples for each one played
        self.confirmed = False  # two readings agree
        self.readings: deque[float] = deque(maxlen=READINGS)

    @property
    def in_doubt(self) -> bool:
        """There is no reading, or there are several and none agree."""
        return not self.confirmed and len(self.readings) != 1

    def forget(self) -> None:
        self.readings.clear()
        self.confirmed = False

    def read(self, distance: float) -> bool:
        """Take the recorded length of a burst. Returns whether it fits the clock, so that nothing slipped."""
        self.readings.append(distance)
        readings = np.array(self.readings)
        agree = np.abs(readings - readings[:, None]) < SLIP
        largest_group = readings[agree[agree.sum(axis=1).argmax()]]
        if len(largest_group) > 1 or not self.confirmed:
            self.ratio = float(np.median(largest_group)) / BURST_SAMPLES
        self.confirmed |= len(largest_group) > 1
        return abs(distance - self.ratio * BURST_SAMPLES) < SLIP
