"""What a step could overlook in the rates: thresholds, poles, roots and growing modes."""
