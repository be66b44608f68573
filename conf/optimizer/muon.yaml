# Orthogonalised momentum for the layers' weights, and AdamW for the rest.
_target_: stetho.training.muon.Muon
momentum: 0.9
