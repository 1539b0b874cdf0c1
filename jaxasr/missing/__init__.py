"""Missing-feature theory: masks, imputation and channel estimation."""
