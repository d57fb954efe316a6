"""Wells: where they are, what their indices are, and what flows through them."""
