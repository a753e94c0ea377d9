from qpcm_chem.cli import main

if __name__ == "__main__":
    main()
