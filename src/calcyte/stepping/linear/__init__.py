"""The linear solves within a step."""
