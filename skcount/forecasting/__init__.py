"""The sktime forecasters and their predictive distribution."""
