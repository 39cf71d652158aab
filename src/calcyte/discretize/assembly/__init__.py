"""From a model's processes to weak forms, compiled rates and the Jacobian."""
