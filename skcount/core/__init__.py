"""The mathematics, on arrays alone: nothing here imports pandas, scikit-learn or sktime."""
