"""The one reader of users' tables: spectra, particle sizes and optical constants."""
