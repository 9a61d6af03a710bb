"""What a reader should know beside a model's numbers."""

import numpy as np

from streamproc.links.model import Model
from streamproc.scenarios.network import LINK

ROUNDING_SNR = 1e11  # near here, the rounding of complex64 begins to add to the noise


def user_notes(model: Model, user: int) -> list[str]:
    design, notes = model.first.transceivers[user], []
    if not design.streams:
        if not design.channel.any():
            notes.append("The channel is zero, so there are no streams.")
        elif design.covariance_root.any():
            notes.append("Nothing that the covariance allows reaches the receiver, so there are no streams.")
        else:
            notes.append("No power goes to this user, so there are no streams.")
    if (unsent := float(np.mean(design.unsent_power))) and design.streams:
        notes.append(f"A power of {unsent:.4g} is left unsent, as it would not reach the receiver.")
    if not model.powers[user].all():
        notes.append("A stream that is off counts in capacity and rate, but not in the measured rate.")
    if not all(model.powers[other].all() for other in model.network.heard(user)):
        notes.append("The capacity allows for interfering streams that are off, so the rate may exceed it.")
    if np.max(design.snr, initial=0) > ROUNDING_SNR:
        notes.append("Above 110 dB, the rounding of complex64 samples may lower the measured SNR.")
    return notes


def network_notes(model: Model) -> list[str]:
    network, notes = model.network, []
    if any(not optimum.converged for optimum in model.first.optima):
        notes.append(
            "The search for covariances did not converge: they are feasible, but may not be the best."
        )
    if network.csi_error:
        notes.append(
            "With csi_error, an SNR is 1 / EVM² of a biased estimate. It tends to 0 dB as the signal is "
            "lost, so the rates are not achievable ones, and may exceed capacity."
        )
    cancels = network.kind != LINK and network.cancelled(len(network.users) - 1)
    if None in model.modulations and (cancels or model.first.transceivers[0].feedback is not None):
        notes.append("Gaussian symbols cannot be decided, so cancellation uses the true ones.")
    return notes
