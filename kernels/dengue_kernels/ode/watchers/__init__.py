"""What looks at each step, or at each block of steps. Each is a `parts.StepperPart` in a file of its own."""
