"""What sound alone needs: timing, clock, training and packets."""
