"""Sound cards, modelled cables and rooms, and sockets."""
