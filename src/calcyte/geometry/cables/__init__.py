"""A whole neuron as a branched line: `segments` cuts a morphology into cells, and `cable` makes a geometry of them."""
