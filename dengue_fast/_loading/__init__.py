"""Find a model by its name, path or text, and give it the face that users see."""
