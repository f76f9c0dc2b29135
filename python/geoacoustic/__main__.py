from geoacoustic.cli import main

main()
