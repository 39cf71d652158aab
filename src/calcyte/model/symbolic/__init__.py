"""Expressions with units: their symbols, derivatives, bounds and printing. No part of a model is known here."""
