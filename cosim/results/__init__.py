"""What a job returns, and the run folder that holds it."""
