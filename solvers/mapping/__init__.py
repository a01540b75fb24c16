"""turbo-map: boxes from the paths that furniture blocks. docs/turbo-map.md has the method."""
