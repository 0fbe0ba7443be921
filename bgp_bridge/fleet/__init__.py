"""A controller's view of its edge nodes: what each holds, and what that means for each rule."""
