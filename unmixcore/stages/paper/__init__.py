"""The stages of the paper's seven methods. `recipe` chains them."""
