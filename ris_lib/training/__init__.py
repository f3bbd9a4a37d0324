"""What is sent: pilots, RIS patterns, and the frame that holds them."""
