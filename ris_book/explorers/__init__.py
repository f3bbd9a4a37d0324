"""The sliders under each chapter."""
