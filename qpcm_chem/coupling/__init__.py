"""The coupled system: Hamiltonian, plexcitons and spectra."""
