"""The full-scale runs behind the book's figures, and their stored results."""
