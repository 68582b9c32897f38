"""From the files, folders, archives and sheets that a user names to samples."""
