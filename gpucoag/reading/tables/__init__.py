"""The general reader, for tables of no named format: from cells to columns, and from columns to their meaning."""
