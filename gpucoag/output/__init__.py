"""Writers of answers: JSON, tables, CSV, NetCDF and figures. They know fields, and nothing of runs or solvers."""
