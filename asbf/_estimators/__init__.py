"""The regressor, the classifier and the single tree."""
