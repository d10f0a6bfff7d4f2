"""What the pages, the API and the report show, as response models."""
