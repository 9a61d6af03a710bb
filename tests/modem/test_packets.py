import itertools

import numpy as np
import pytest

import streamproc as sp
from streamproc.modem.packets import PAYLOAD, Inbox, file_packets, seal, unseal

DATA = np.random.default_rng(0).bytes(5 * PAYLOAD)


def contents(data, count):
    return [unseal(packet) for packet in itertools.islice(file_packets(data, set()), count)]


def test_any_flipped_bit_fails_the_checksum():
    packet = seal(3, DATA[:PAYLOAD])
    assert unseal(packet) == (3, DATA[:PAYLOAD])
    for bit in range(8 * len(packet)):
        assert unseal((int.from_bytes(packet) ^ 1 << bit).to_bytes(len(packet))) is None


@pytest.mark.parametrize(("size", "count"), [(0, 1), (PAYLOAD - 40, 1), (PAYLOAD - 39, 2), (len(DATA), 6)])
def test_a_file_appears_with_its_last_packet_in_any_order(size, count):
    inbox = Inbox()
    for packet in reversed(contents(DATA[:size], count)):
        assert inbox.data is None
        inbox.add(*packet)
    assert inbox.data == DATA[:size]


def test_only_undelivered_packets_are_resent():
    delivered = set()
    indices = (unseal(packet)[0] for packet in file_packets(DATA, delivered))
    assert list(itertools.islice(indices, 6)) == [0, 1, 2, 3, 4, 5]
    delivered |= {0, 2, 3, 5}
    assert list(itertools.islice(indices, 4)) == [1, 4, 1, 4]


def test_damage_that_passes_the_checksum_fails_the_digest():
    inbox = Inbox()
    for packet in contents(DATA, 5):
        inbox.add(*packet)
    with pytest.raises(sp.RunError, match="SHA-256"):
        inbox.add(5, bytes(PAYLOAD))
    assert inbox.data is None
