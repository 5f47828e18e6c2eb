"""One file for each way to price a topology."""
