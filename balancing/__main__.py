from balancing.cli import main

main()
