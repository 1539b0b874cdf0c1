"""Each method's composition of stages, and the registry that names them."""
