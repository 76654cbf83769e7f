"""Work out what the input's variables are: their levels, times and land."""
