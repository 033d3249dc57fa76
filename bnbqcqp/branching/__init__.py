"""Where to split a box, for every relaxation. See docs/internals/search.md."""
