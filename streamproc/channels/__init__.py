"""From a position to matrices or taps: stacks, fading and delay profiles."""
