"""The full-scale runs behind the book's figures, and their stored results."""

from .catalogue import CANYON, RESULTS, STUDIES, Study

__all__ = ["CANYON", "RESULTS", "STUDIES", "Study"]
