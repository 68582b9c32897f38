"""sourmash's signature files: JSON, plain or compressed, alone or in a zip with a manifest."""
