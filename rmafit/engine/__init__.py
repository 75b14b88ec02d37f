"""All the numerics: arrays in, frozen records out."""
