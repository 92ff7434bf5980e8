"""Label channels: partners share a peak, and each needs evidence of its own."""
