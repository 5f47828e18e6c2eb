from otsengine.cli import main

main()
