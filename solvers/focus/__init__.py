"""turbo-focus, and the imager behind it and `image`. docs/turbo-focus.md describes the method."""
