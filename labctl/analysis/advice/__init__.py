"""What a finished run says could be measured faster, and at what cost in uncertainty."""
