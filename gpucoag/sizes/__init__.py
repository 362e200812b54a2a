"""The sizes that particles can have, and distributions of them spread over those sizes."""
