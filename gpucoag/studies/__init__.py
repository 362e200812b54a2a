"""The paper's numerical studies, for any kernel."""
