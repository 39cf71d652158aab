"""Model and geometry become one system `M u' = F(t, u)` with its Jacobian. No time step is known here."""
