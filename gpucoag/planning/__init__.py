"""From a problem to what a backend needs: majorants, tables and array sizes."""
