"""Other people's formats, and a case assembled from them."""
