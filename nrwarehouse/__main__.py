from nrwarehouse.cli import main

main()
