"""The tolerances that decide verdicts. Each is named by its purpose, and stands here alone."""
