"""What every kind of test does first: breaths, timing, response and faults of the signals."""
