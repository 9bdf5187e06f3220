"""Which detections are one emitter. Each merge and each split leaves a line that says why."""
