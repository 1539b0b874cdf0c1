from jaxasr.cli.main import main

main()
