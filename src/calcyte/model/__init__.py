"""What the user declares, and its validation. Nothing here knows a mesh."""
