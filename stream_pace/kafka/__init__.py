"""An app's topics: creating them, inspecting them and reading them."""
