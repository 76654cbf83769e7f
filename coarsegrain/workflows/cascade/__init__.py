"""`coarsegrain cascade`: the flux of kinetic energy across fixed lengths."""
