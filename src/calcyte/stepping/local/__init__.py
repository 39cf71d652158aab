"""Local time steps: a window around what is fast takes short steps, within a long step of the rest."""
