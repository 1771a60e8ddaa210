from diffrefr.cli import main

main()
