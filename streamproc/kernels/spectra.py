"""The product of fast convolution, for several antennas."""

from streamproc.kernels.compile import kernel, reads, writes
from streamproc.values import Array


@kernel(reads("complex64", 4), reads("complex64", 4), writes("complex64", 4))
def mix_spectra(responses: Array, spectra: Array, out: Array) -> None:
    """out[r, k, b] = Σ_t responses[k, r, t] · spectra[t, k, b], bin by bin along the last axis."""
    rows, spans, blocks, bins = out.shape
    for span in range(spans):
        for block in range(blocks):
            for row in range(rows):
                total = out[row, span, block]
                total[:] = 0
                for column in range(len(spectra)):
                    response, spectrum = responses[span, row, column], spectra[column, span, block]
                    for k in range(bins):
                        total[k] += response[k] * spectrum[k]
