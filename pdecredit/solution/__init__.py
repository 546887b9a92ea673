"""`solve`, and the labelled solution that users evaluate, price on, plot and save."""
