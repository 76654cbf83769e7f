"""Ways to average a fine field: means over boxes, and filters that smooth without subsampling."""
