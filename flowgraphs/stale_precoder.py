"""How fast may the channel move before diagonalizing loses to MMSE? It writes stale_precoder.png."""

from matplotlib.figure import Figure

import streamproc as sp

DELAY = 2e-3
DOPPLERS = 5, 15, 30, 50, 75, 100, 140, 200, 400
DIAGONAL, MMSE = {"scheme": "diagonal"}, {"scheme": "mmse", "covariance": "identity"}


def goodput(doppler, snr, keys, slots=24):
    channel = f"tdl-c:4x4,spread=300e-9,doppler={doppler}"
    link = sp.Scenario(channel=channel, snr=snr, code="ldpc", pilots=True, feedback_delay=DELAY, **keys)
    simulation = sp.Simulation(link)
    for k in range(slots):  # single slots, far enough apart to meet different fades
        simulation.start(simulation.period, position=simulation.period * (k * 84_000 // doppler))
        simulation.graph.wait()
    return simulation.report().users[0].goodput


if __name__ == "__main__":
    figure = Figure((9, 3.8), layout="constrained")
    figure.suptitle(f"4×4 TDL-C, 300 ns, 1,024 carriers, LDPC, pilots, feedback {DELAY * 1e3:g} ms old")
    for axes, snr in zip(figure.subplots(1, 2), (5, 20), strict=True):
        for name, keys in {"diagonalized, water-filled": DIAGONAL, "MMSE, no precoder": MMSE}.items():
            rates = [goodput(doppler, snr, keys) for doppler in DOPPLERS]
            print(f"{snr} dB, {name}:", *(f"{rate:.2f}" for rate in rates), flush=True)
            axes.semilogx(DOPPLERS, rates, "o-", label=name)
        axes.set(title=f"SNR {snr} dB", xlabel="Doppler shift (Hz)", ylabel="goodput (bit/s/Hz)", ylim=0)
        axes.set_xticks([5, 10, 20, 50, 100, 200, 400], [5, 10, 20, 50, 100, 200, 400])
        axes.grid(alpha=0.3)
        axes.legend(loc="lower left")
    figure.savefig("stale_precoder.png", dpi=110)
