"""What explains a model: SHAP values, the leaves' formulas and drawings of trees."""
