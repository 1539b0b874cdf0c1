"""Non-negative matrix factorisation: patches, masks from them, and words without an HMM."""
