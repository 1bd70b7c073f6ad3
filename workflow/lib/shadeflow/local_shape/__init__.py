"""What one patch of a real image says about shape."""
