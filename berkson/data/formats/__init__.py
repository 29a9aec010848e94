"""One reader a family of file formats. `berkson.data.read` chooses among them."""
