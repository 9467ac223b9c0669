"""The covariance filters: a fixed window (Lin et al. 2012) or an adaptive one (Diallo et al. 2006)."""
