from loopid_cli import main

main()
