"""The steppers that a user can choose."""
