"""turbo-ep and the genie where the world has a geometry. docs/imaging.md describes them."""
