"""An adaptive rational Krylov projection: a large model for the price of few factorizations."""
