"""What the samples may have missed."""
