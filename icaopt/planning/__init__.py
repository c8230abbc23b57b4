"""What a design gives with n observations: variances, the power of a test, and the n that either takes."""
