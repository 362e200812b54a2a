from gpucoag.cli.main import main

raise SystemExit(main())
