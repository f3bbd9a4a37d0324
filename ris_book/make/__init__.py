"""What `make` and the workflows run: the results, the notebooks and the pages."""
