"""Time stepping for `M u' = F(t, u)`: steppers, step control, stimuli and linear solvers."""
