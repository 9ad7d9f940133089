from pfcore._cli import main

raise SystemExit(main())
