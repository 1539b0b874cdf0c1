"""Reading and writing files: audio, corpora, lexicons, language models and models."""
