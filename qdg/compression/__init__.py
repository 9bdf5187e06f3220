"""From I/Q samples to what the payload keeps."""
