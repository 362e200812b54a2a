from gpucoag.cli.main import program

raise SystemExit(program())
