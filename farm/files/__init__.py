"""Users' files: text, structures and tables in; series and structures out."""
