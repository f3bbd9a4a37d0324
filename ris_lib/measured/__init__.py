"""What comes from outside the simulation: channel files, and pilots sent over real radios."""
