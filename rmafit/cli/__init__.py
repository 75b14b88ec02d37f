"""The commands `rmafit` and `regression-tests`."""
