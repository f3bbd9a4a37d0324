"""Whether samples from outside follow the model."""
