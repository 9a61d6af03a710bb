"""From spectra to labels. Training bursts make the design, and data bursts are decoded with it."""

import numpy as np

from streamproc.errors import RunError
from streamproc.kernels.qam import map_labels, slice_symbols
from streamproc.modem import ofdm
from streamproc.modem.bursts import Decoded, Feedback, Heard, bursts_of, tag_burst
from streamproc.modem.design import ModemDesign, design_modem, least_snrs
from streamproc.modem.ofdm import CARRIERS, CHANNELS, SUBCHANNELS, SYMBOLS
from streamproc.modem.sounding import Sounding, sound_channel
from streamproc.runtime.block import Block
from streamproc.runtime.ports import LABEL, SIGNAL
from streamproc.values import Array

TRAINING_BURSTS = 2
DISAGREEMENT_DB = 1.0  # of noise that training bursts may have together, over the quietest alone
RETRIES = 3  # after which the disagreement is taken to be the channel's own
# A symbol's misfit is its mean squared distance from the nearest points, in half steps.
# It is at most 0.12 on a link that meets its design, and 2/3 or more for sound that is no symbol.
LOST_MISFIT = 0.4
GRAZED_MISFIT = 0.13  # the limit in a burst that is known to have had a dropout


class OfdmDemodulator(Block):
    """ŝ = diag(1/φ) U^H S_z^(−½) y on each carrier, and the nearest labels: all (SUBCHANNELS, n).

    Of its two inputs, each symbol is taken from the one that fits the constellations better.
    Data bursts are tagged `Decoded`. Training bursts give zeros.
    """

    def __init__(self, feedback: Feedback) -> None:
        self._feedback = feedback
        self._training: list[tuple[Heard, Array]] = []
        self._retries = 0
        self._map, self._slice = map_labels(), slice_symbols()
        least_snrs()  # tabulated now, not while the sound runs
        self.design: ModemDesign | None = None
        self.trainings = 0
        self.forward = self.add_input("forward", streams=SUBCHANNELS, rate=SYMBOLS)
        self.backward = self.add_input("backward", streams=SUBCHANNELS, rate=SYMBOLS)
        self.labels = self.add_output("labels", LABEL, SUBCHANNELS, SYMBOLS)
        self.estimate = self.add_output("estimate", SIGNAL, SUBCHANNELS, SYMBOLS)

    def process(self, forward: Array, backward: Array, labels: Array, estimate: Array) -> None:
        labels[:] = estimate[:] = 0
        for burst, columns in bursts_of(self, Heard):
            if burst.training:
                self._train(burst, forward[:, columns])
            elif self.design:
                both = np.hstack([forward[:, columns], backward[:, columns]])
                symbols, decided, misfit = self._decide(both, self.design)
                better = np.arange(SYMBOLS) + SYMBOLS * (misfit[SYMBOLS:] < misfit[:SYMBOLS])
                labels[:, columns], estimate[:, columns] = decided[:, better], symbols[:, better]
                whole = burst.steady and misfit[better].max() <= LOST_MISFIT
                decoded = Decoded(burst, self.design, lost=(misfit[better] > GRAZED_MISFIT) & (not whole))
                tag_burst(self, self.position + columns.start, decoded)

    def _decide(self, spectra: Array, design: ModemDesign) -> tuple[Array, Array, Array]:
        """Soft symbols, their labels, and each column's misfit."""
        equalized = np.einsum("kdr,rks->dks", design.equalizer, spectra.reshape(CHANNELS, CARRIERS, -1))
        symbols = np.ascontiguousarray(equalized.reshape(spectra.shape), SIGNAL)
        labels, points = np.empty(symbols.shape, LABEL), np.empty_like(symbols)
        self._slice(symbols, design.grids, labels)
        self._map(labels, design.grids, points)
        loaded = design.bits.ravel() > 0
        distance = np.abs(symbols - points)[loaded] / design.grids[loaded, 2:]
        # Outside a constellation the distance has no bound, and a few such carriers are no dropout.
        return symbols, labels, np.mean(distance.clip(max=2) ** 2, axis=0)

    def _train(self, burst: Heard, spectra: Array) -> None:
        if self._feedback.design or not burst.steady:
            return
        self._training = [earlier for earlier in self._training if earlier[0].anchor == burst.anchor]
        self._training.append((burst, spectra.reshape(CHANNELS, CARRIERS, SYMBOLS).astype(complex)))
        if len(self._training) < TRAINING_BURSTS:
            return
        bursts = [spectra for _, spectra in self._training]
        sounding = self._sounded(bursts)
        # A damaged marker mistimes its burst by too little to be a slip, and that looks like noise.
        excess = sounding.noise_db - min(self._sounded([one]).noise_db for one in bursts)
        if excess > DISAGREEMENT_DB and self._retries < RETRIES:
            self._retries += 1
            del self._training[0]
            return
        design = design_modem(sounding, self._feedback.amplitude**2)
        if not design.burst_bits:
            raise RunError("the modem is heard, but too faintly to carry data: raise the volume or level")
        self.design = self._feedback.design = design
        self.trainings += 1
        self._training, self._retries = [], 0

    def _sounded(self, bursts: list[Array]) -> Sounding:
        sent = self._feedback.amplitude * np.tile(ofdm.training(), len(bursts))
        return sound_channel(sent.swapaxes(0, 1), np.dstack(bursts).swapaxes(0, 1))
