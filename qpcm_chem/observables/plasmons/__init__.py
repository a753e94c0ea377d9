"""The tables of plasmons, couplings, level shifts and plexcitons, which every result has."""
