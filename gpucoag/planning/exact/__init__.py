"""Planning for records that hold exact sizes, and that may change between collisions."""
