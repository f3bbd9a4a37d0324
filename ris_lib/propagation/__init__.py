"""The channel, and the link that carries a frame over it."""
