"""Traces, field files and pictures. Nothing here changes the state of a run."""
