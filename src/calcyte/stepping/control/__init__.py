"""What limits the length of a step: tolerances, safeguards and stimuli."""
