"""Error-correcting codes, and the choice of their rates."""
