"""What is sent, and what becomes of it: patterns, frame, channel and link."""
