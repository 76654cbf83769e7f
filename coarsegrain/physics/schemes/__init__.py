"""A scheme says how the flow is coarse-grained and how derivatives are taken."""
