"""The public functions and their labelled results."""
