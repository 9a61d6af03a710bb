import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamproc as sp
from streamproc.modem.packets import UNIT, Inbox, Outbox, payload_size, seal, unseal

DATA = np.random.default_rng(0).bytes(1000)


def test_any_flipped_bit_fails_the_checksum():
    bits = seal(3, DATA[:60], 8 * 68)
    assert unseal(bits) == (3, DATA[:60])
    assert not any(unseal(bits ^ flip) for flip in np.eye(len(bits), dtype=np.uint8))


@given(st.binary(max_size=300), st.lists(st.tuples(st.integers(96, 900), st.booleans()), max_size=20))
def test_a_file_arrives_whatever_the_packets_sizes_and_losses(data, packets):
    outbox, inbox = Outbox(data), Inbox()
    for block_bits, arrives in packets + [(200, True)] * 22:  # enough only if nothing is sent twice
        place, payload = unseal(seal(*outbox.take(payload_size(block_bits)), block_bits))
        if arrives:
            inbox.add(place, payload)
            outbox.acknowledge(place, len(payload))
        assert inbox.data in (None, data) and inbox.size <= len(data) + 112
    assert (inbox.data, inbox.size) == (data, len(data))


def test_only_what_is_not_acknowledged_is_resent():
    outbox = Outbox(DATA)
    places = [outbox.take(260)[0] for _ in range(4)]
    assert places == [k * 260 // UNIT for k in range(4)]
    outbox.acknowledge(places[0], 260)
    outbox.acknowledge(places[2], 260)
    assert [outbox.take(260)[0] for _ in range(4)] == places[1::2] * 2


def test_damage_that_passes_the_checksum_fails_the_digest():
    inbox = Inbox()
    inbox.add(*Outbox(DATA).take(1000))
    with pytest.raises(sp.RunError, match="SHA-256"):
        inbox.add(1000 // UNIT, bytes(40))
    assert inbox.data is None
