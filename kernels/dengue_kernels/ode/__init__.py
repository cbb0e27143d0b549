"""The stepper: one driver, its methods, its step control and what watches a step."""
