from gpu_narp.cli import main

main()
