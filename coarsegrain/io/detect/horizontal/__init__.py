"""Work out the input's horizontal grid."""
