"""Plots, pictures and movies, with no screen."""
